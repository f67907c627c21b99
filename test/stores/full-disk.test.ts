import { execFileSync, spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { tempDirectory } from '../support/cleanup.js';
import { serveCli } from '../support/cli.js';
import { eventually } from '../support/live.js';
import { application } from '../support/onem2m.js';
import { startCse } from '../support/stand-in-cse/index.js';

// A limit on the size of a process's files fails LMDB's writes as a full disk does, and needs no privilege.
const withPrlimit = spawnSync('prlimit', ['--version']).status === 0 ? test : test.skip;

withPrlimit('with no room on the disk patches get 503, all else goes on, and the bridge recovers', async () => {
  const [data, cse] = [tempDirectory(), await startCse()];
  const bridge = await serveCli(['--data', data, '--cse', cse.url, '--originator', 'CAdmin'], { hasOwnProcess: true });
  const allow = (bytes) => execFileSync('prlimit', ['--pid', String(bridge.pid), `--fsize=${bytes}:`]);
  const health = async () => bridge.send('/.bridge/health');
  const large = (n) => [{ n, vs: 'x'.repeat(200_000) }];
  const many = Array.from({ length: 5000 }, (_, v) => ({ n: `d/many/${v}`, v }));
  expect((await bridge.patch('/', [{ n: 'd/a', v: 1 }])).status).toBe(204);

  allow(statSync(join(data, 'data.mdb')).size);
  const packs = [[{ n: 'd/a', v: 2 }, ...large('d/b')], large('d/c'), many];
  for (const reply of await Promise.all(packs.map((pack) => bridge.patch('/', pack))))
    expect(reply).toMatchObject({
      status: 503,
      json: { detail: expect.stringMatching(/^the store cannot write: its/) },
    });
  expect((await bridge.get('/d?lvl=1')).records).toEqual([{ n: 'd/a', v: 1 }]);
  await application(bridge.url, 'Cdev').create('/cse-in', 2, { 'm2m:ae': { rn: 'dev', api: 'N', rr: false } });
  expect(await health()).toMatchObject({ status: 200, json: { status: 'degraded', store: { status: 'read-only' } } });

  allow('unlimited');
  await eventually(async () => expect((await health()).json.status).toBe('ok'));
  expect((await bridge.patch('/', large('d/c'))).status).toBe(204);
  expect(await bridge.stop()).toBe(0);
  expect((await (await serveCli(['--data', data])).get('/d?lvl=1')).records).toEqual([
    { n: 'd/a', v: 1 },
    ...large('d/c'),
  ]);
});
