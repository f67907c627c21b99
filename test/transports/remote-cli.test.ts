import { resolvePack } from '../../src/senml/index.js';
import { startBridge } from '../support/bridge.js';
import { tempFile } from '../support/cleanup.js';
import { runCli, startCli } from '../support/cli.js';

const A = { n: 'd/a', v: 1 };

describe.each(['http', 'coap'])('fetch and patch with an %s URL', (scheme) => {
  async function start(options = {}) {
    const bridge = await startBridge({ load: [tempFile([A])], ...options });
    return { bridge, url: `${bridge.urls[scheme]}/d` };
  }

  test('change and read the target, with the originator', async () => {
    const { url } = await start({ access: (_action, _name, { originator }) => originator === 'Cme' });
    expect(await runCli(['patch', url, '-', '--originator', 'Cme'], { input: '[{"n":"d/b","v":2}]' })).toMatchObject({
      status: 0,
      stdout: '',
    });
    const { stdout } = await runCli(['fetch', url, tempFile([{ n: 'd/b' }]), '--originator', 'Cme']);
    expect(resolvePack(JSON.parse(stdout))).toEqual([{ n: 'd/b', v: 2 }]);
  });

  test('send adds readings, in parts if need be, and fetch takes a range', async () => {
    const limits = { records: 4 };
    const { url } = await start({ limits });
    const readings = (count) => Array.from({ length: count }, (_, v) => ({ n: 'h', t: 1.7e9 + v, v }));
    const send = (pack) => runCli(['send', url, tempFile(pack), '--config', tempFile({ limits })]);
    const fetch = async (...flags) => (await runCli(['fetch', url, tempFile([{ n: 'd/h' }]), ...flags])).stdout;
    expect((await send([...readings(9), { n: 'h', t: 1.7e12, v: 0 }])).stderr).toMatch(/record 10.*in seconds/);
    expect(JSON.parse(await fetch())).toEqual([]);
    expect(await send(readings(10))).toMatchObject({ status: 0, stdout: '', stderr: '' });
    const range = ['--from', '2023-11-14T22:13:21Z', '--to', '1700000009', '--last', '2', '--to', 'json'];
    expect(JSON.parse(await fetch(...range)).map(({ v }) => v)).toEqual([7, 8]);
  }, 60_000);

  test("pass on the server's refusal", async () => {
    const result = await runCli(['patch', (await start()).url, tempFile([{ n: 'e/a', v: 2 }])]);
    expect(result).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/answered 4\.?03: record 1 \("e\/a"\): lies outside/),
    });
  });

  test('--watch prints a line for each state, until it is interrupted', async () => {
    const { bridge, url } = await start();
    const cli = startCli(['fetch', url, tempFile([{ n: 'd/a' }]), '--watch']);
    await cli.printed(/"v":1/);
    await bridge.patch('/', [{ ...A, v: 2 }]);
    await cli.printed(/"v":2/);
    expect(await cli.stop('SIGINT')).toBe(0);
    expect(cli.output.stdout).toBe('[{"n":"d/a","v":1}]\n[{"n":"d/a","v":2}]\n');
  });

  test.each([
    ['csv', '\uFEFFname,time_utc,value,unit,sum\r\nd/a,,1,,\r\nd/a,,2,,\r\n'],
    ['table', 'NAME  VALUE\nd/a   1\n\nNAME  VALUE\nd/a   2\n'],
  ])('--watch --to %s prints the rows of each state', async (format, expected) => {
    const { bridge, url } = await start();
    const cli = startCli(['fetch', url, tempFile([{ n: 'd/a' }]), '--watch', '--to', format]);
    await cli.printed(/1/);
    await bridge.patch('/', [{ ...A, v: 2 }]);
    await cli.printed(/2/);
    expect(await cli.stop('SIGINT')).toBe(0);
    expect(cli.output.stdout).toBe(expected);
  });

  test('--watch fails when the server ends the observation', async () => {
    const { bridge, url } = await start();
    const cli = startCli(['fetch', url, tempFile([{ n: 'd/a' }]), '--watch']);
    await cli.printed(/"v":1/);
    await bridge.patch('/', [{ ...A, v: null }]);
    expect(await cli.exited).toBe(1);
    expect(cli.output.stderr).toContain('there is no resource "/d"');
  });
});

test.each([
  ['fetch', '-', '-'],
  ['fetch', 'target.json', 'PACK', '--watch'],
  ['patch', 'http://127.0.0.1:1/d#rec=1', 'PACK'],
])('%s %s %s is wrong usage', async (command, ...args) => {
  const pack = tempFile([command === 'fetch' ? { n: 'd/a' } : A]);
  const result = await runCli([command, ...args.map((arg) => (arg === 'PACK' ? pack : arg))]);
  expect(result).toMatchObject({ status: 2, stderr: expect.stringMatching(/^senml-bridge: .+\n$/) });
});
