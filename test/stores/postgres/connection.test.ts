import { chmodSync, mkdirSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { inspect } from 'node:util';
import { isConnectionString, readConfig } from '../../../src/config/config.js';
import { createBridge } from '../../../src/index.js';
import { tempDirectory, tempFile } from '../../support/cleanup.js';
import { runCli, serveCli, startCli } from '../../support/cli.js';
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

test.each([
  'postgre://bridge:sesame@db/x',
  'postgres//bridge:sesame@db/x',
  'postgres:/bridge:sesame@db/x',
  ' postgres://bridge:sesame@db/x',
  '"postgres://bridge:sesame@db/x"',
  'DATABASE_URL=postgres://db/x?password=sesame',
  'bridge:sesame@db/x',
  'bridge:sesame/1@db:5432',
  'host=db user=bridge password=sesame',
  'Server=db;Pwd=sesame',
])('%j does not become a directory, and is not printed', async (data) => {
  const file = tempFile({ data });
  for (const config of [{ data }, await readConfig(file)]) {
    const error = await createBridge(config).catch((each) => each);
    expect(error.message).toMatch(/looks like a connection string/);
    expect(inspect(error, { depth: null })).not.toContain('sesame');
  }
  expect(readdirSync(dirname(file))).toEqual(['input']);
});

test.each(['postgres', 'postgres-data/a', 'me@host/a', 'C:\\Users\\me@host', '/mnt/12:00/store', 'env=prod'])(
  '%j is a directory',
  (data) => expect(isConnectionString(data)).toBe(false),
);

test('a directory that exists is one, whatever its name', async () => {
  const data = join(tempDirectory(), 'backup:1@site');
  mkdirSync(data);
  await (await createBridge({ data })).close();
  expect(readdirSync(data)).toContain('data.mdb');
});

test('a mistyped URL ends the command, and leaves nothing behind', async () => {
  const cwd = tempDirectory();
  expect(await runCli(['serve', '--data', 'postgre://bridge:sesame@db/x'], { cwd })).toMatchObject({ status: 1 });
  expect(readdirSync(cwd)).toEqual([]);
});

test('a syntax error in the configuration quotes none of it', async () => {
  const error = await readConfig(tempFile('{ "data": "postgres://bridge:"sesame"@db/x", "a": sesame }')).catch(
    (each) => each,
  );
  expect(error.message).toMatch(/line 1, column \d+/);
  expect(inspect(error, { depth: null })).not.toContain('sesame');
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

  test('waits for a server that is not up yet, and says so', async () => {
    const relay = await relayTo(await postgresUrl());
    relay.set('down');
    const cli = startCli(['serve', '--http-port', '0', '--coap-port', 'off', '--data', relay.url]);
    await eventually(() => expect(cli.output.stderr).toMatch(/cannot open the store in .*trying again for 60 s/));
    relay.set('up');
    await cli.printed(/Listening/);
    expect(await cli.stop()).toBe(0);
  });

  test('keeps a SIGHUP that comes while it waits, and reloads once it listens', async () => {
    const relay = await relayTo(await postgresUrl());
    relay.set('down');
    const cli = startCli(['serve', '--http-port', '0', '--coap-port', 'off', '--data', relay.url]);
    await eventually(() => expect(cli.output.stderr).toContain('trying again'));
    process.kill(cli.pid, 'SIGHUP');
    relay.set('up');
    await cli.printed(/Listening/);
    await eventually(() => expect(cli.output.stderr).toContain('are reloaded'));
  });

  test('does not wait for a database that does not exist', async () => {
    const { status, stderr } = await runCli(['serve', '--data', new URL('/absent', POSTGRES_URL).href]);
    expect([status, stderr]).toEqual([1, expect.stringMatching(/^[^\n]*"absent" does not exist\n$/)]);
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
