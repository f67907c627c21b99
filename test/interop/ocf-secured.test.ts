import { execSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { startBridge } from '../support/bridge.js';
import { tempDirectory } from '../support/cleanup.js';
import { runCli, startCli } from '../support/cli.js';
import { coapClientOf, eventually } from '../support/live.js';

// OCF_SECURED_URL is that of IoTivity-lite's `server_certification_tests`, built with security and unowned. OCF_LOG is
// the file with its output, which shows the PIN. OCF_MAKER_CA is the root of its certificate, and OCF_RESTART a shell
// command that restarts it with the state that it has stored.
const { OCF_SECURED_URL: url, OCF_LOG, OCF_MAKER_CA, OCF_RESTART } = process.env;
const TEMPERATURE = { n: 'hall/temp/temperature' };

const pins = () => readFileSync(OCF_LOG ?? '', 'latin1').match(/(?<=Random PIN: )\d+/g) ?? [];

async function ownByPin(args) {
  const earlier = pins().length;
  const cli = startCli(args, { keepsInput: true });
  await eventually(() => expect(pins().length).toBeGreaterThan(earlier));
  cli.input.end(`${pins().at(-1)}\n`);
  return { status: await cli.exited, ...cli.output };
}

describe.each([
  ['PIN (needs OCF_LOG)', OCF_LOG, ownByPin],
  ['certificate (needs OCF_MAKER_CA)', OCF_MAKER_CA, (args) => runCli([...args, '--ca', OCF_MAKER_CA])],
])('a secured IoTivity-lite, by %s', (_, proof, own) => {
  (url && proof && OCF_RESTART ? test : test.skip)(
    'is owned, read, patched, observed, restarted and disowned',
    async () => {
      const args = [url, '--name', 'hall', '--keys', tempDirectory()];
      const owned = await own(['own', ...args]);
      expect(owned).toMatchObject({ status: 0 });
      try {
        const ocf = JSON.parse(/"ocf": (.*)/.exec(owned.stdout)[1]);
        const [bridge, other] = [await startBridge({ ocf }), await startBridge({ ocf })];
        const names = (await bridge.get('/hall?lvl=9')).records.map(({ n }) => n);
        expect(names).toEqual(expect.arrayContaining([TEMPERATURE.n, 'hall/oic/d/di']));
        expect(names.filter((name) => name.includes('oic/sec'))).toEqual([]);
        for (const path of ['oic/sec/cred', 'oic%2Fsec%2Fpstat'])
          expect((await bridge.get(`/hall/${path}`)).status).toBe(404);

        const observation = coapClientOf(bridge.urls.coap).observe('FETCH', '/', { format: 320, body: [TEMPERATURE] });
        await observation.next();
        const change = async (v) => {
          expect((await other.patch('/', [{ ...TEMPERATURE, v }])).status).toBe(204);
          // A restart changes the value too.
          for (let records; records?.[0].v !== v;) ({ records } = await observation.next());
        };
        await change(21);
        execSync(OCF_RESTART ?? '', { stdio: 'ignore' });
        await change(22);
        await change(23);
      } finally {
        expect(await runCli(['disown', ...args])).toMatchObject({ status: 0 });
      }
    },
    90_000,
  );
});
