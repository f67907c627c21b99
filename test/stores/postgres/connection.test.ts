import { chmodSync, readdirSync } from 'node:fs';
import { inspect } from 'node:util';
import { readConfig } from '../../../src/config/config.js';
import { createBridge } from '../../../src/index.js';
import { tempDirectory, tempFile } from '../../support/cleanup.js';
import { runCli, serveCli } from '../../support/cli.js';
import { eventually } from '../../support/live.js';
import { describePostgres, POSTGRES_URL, postgresUrl, relayTo } from '../../support/postgres.js';

test('a URL in a configuration file is not taken for a path', async () => {
  const data = 'postgresql://bridge@db.example/bridge';
  expect(await readConfig(tempFile({ data }))).toMatchObject({ data });
});

test.each([
  ['postgres://bridge:1/sesame@HOST/db', /percent-encode/],
  ['postgres://bridge:sesame#@HOST/db', /percent-encode/],
  ['postgres://bridge:sesame@HOST:port/db', /cannot read the PostgreSQL URL/],
  ['postgress://bridge:sesame@HOST/db', /must start with postgres:/],
  ['postgres:/bridge:sesame@HOST/db', /must start with postgres:/],
  ['postgres://bridge:sesame@HOST/db', /cannot open the store in the database "db" at 127.0.0.1:\d+: ./],
  ['postgres://bridge@HOST/db?password=sesame', /cannot open the store in the database "db"/],
])('the refusal of %s does not give the password away', async (pattern, message) => {
  const relay = await relayTo('postgres://unused');
  relay.set('down');
  const error = await createBridge({ data: pattern.replace('HOST', new URL(relay.url).host) }).catch((each) => each);
  expect(error.message).toMatch(message);
  expect(inspect(error, { depth: null, showHidden: true })).not.toContain('sesame');
});

test('a mistyped URL does not become a directory', async () => {
  const cwd = tempDirectory();
  expect(await runCli(['serve', '--data', 'postgre://bridge:sesame@db/x'], { cwd })).toMatchObject({ status: 1 });
  expect(readdirSync(cwd)).toEqual([]);
});

describePostgres('a bridge on PostgreSQL', () => {
  test('answers 503 while the server is away, without naming it, and ends cleanly', async () => {
    const relay = await relayTo(await postgresUrl());
    const bridge = await serveCli(['--data', relay.url]);
    const patch = () => bridge.patch('/', [{ n: 'd/a', v: 1 }]);
    relay.set('down');
    expect(await patch()).toMatchObject({ status: 503, json: { detail: 'the store is not answering' } });
    expect((await bridge.send('/.bridge/health')).status).toBe(503);
    relay.set('up');
    await eventually(async () => expect((await patch()).status).toBe(204));
    relay.set('down');
    expect(await bridge.stop()).toBe(0);
  });

  const password = POSTGRES_URL && decodeURIComponent(new URL(POSTGRES_URL).password);
  (password ? describe : describe.skip)('whose server asks for a password', () => {
    const importWith = async (env) => {
      const url = Object.assign(new URL(await postgresUrl()), { password: '' });
      return runCli(['import', '-', '--data', url.href], { input: '[]', env: { HOME: tempDirectory(), ...env } });
    };

    test('takes it from PGPASSWORD or PGPASSFILE', async () => {
      const file = tempFile(`*:*:*:*:${password}\n`);
      chmodSync(file, 0o600);
      expect(await importWith({ PGPASSWORD: password })).toMatchObject({ status: 0, stderr: '' });
      expect(await importWith({ PGPASSFILE: file })).toMatchObject({ status: 0, stderr: '' });
    });

    test('says when it is missing or wrong', async () => {
      expect((await importWith({})).stderr).toMatch(/give it in PGPASSWORD or PGPASSFILE\n$/);
      expect((await importWith({ PGPASSWORD: 'sesame' })).stderr).toMatch(/authentication failed for user "\w+"\n$/);
    });
  });
});
