import { tempDirectory, tempFile } from '../support/cleanup.js';
import { serveCli } from '../support/cli.js';
import { buildSite } from '../support/cse-site.js';
import { eventually } from '../support/live.js';
import { acme, HANG, startCse } from '../support/stand-in-cse/index.js';

test.each([
  ['hangs at one request', false],
  ['has stopped answering', true],
])(
  'SIGTERM during a patch whose CSE %s undoes what it can, logs the rest and exits with 0',
  async (_, isDead) => {
    const cse = await startCse();
    const { ae, originator } = await buildSite(cse.url, acme.admin);
    const config = { cse: cse.url, originator, limits: { shutdownMs: 50, upstreamTimeoutMs: 3000 } };
    const args = ['--config', tempFile(config, 'config.json'), '--data', tempDirectory()];
    const paths = ['temp', 'humidity'].map((name) => `${ae.slice(1)}/${name}`);
    const values = () => paths.map((path) => cse.resources.find(path).resource.attributes.mni);
    const before = values();
    let arrive;
    let isHanging = true;
    cse.hook(({ method, to }, proceed) => {
      if (isHanging && arrive && isDead) return HANG;
      return isHanging && method === 'PUT' && to === paths[1] ? ((arrive = proceed), HANG) : proceed();
    });

    const bridge = await serveCli(args);
    const patch = bridge
      .patch(
        '/',
        paths.map((path) => ({ n: `${path}/mni`, v: 2 ** 40 })),
      )
      .catch(() => undefined);
    await eventually(() => expect(arrive).toBeDefined());
    expect(await bridge.stop()).toBe(0);
    expect((await patch)?.status).not.toBe(204);
    expect(values()).toEqual([isDead ? 2 ** 40 : before[0], before[1]]);
    const log = bridge.output.stderr
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    const left = JSON.stringify(log.filter(({ level }) => level === 'warn'));
    expect([paths.map((path) => left.includes(`${path}/mni`)), log.filter(({ level }) => level === 'error')]).toEqual([
      [isDead, true],
      [],
    ]);

    isHanging = false;
    await arrive();
    await serveCli(args);
    await eventually(() => expect(values()).toEqual(before));
  },
  60_000,
);
