import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { startBridge } from '../support/bridge.js';
import { closeAfterTest, tempDirectory, tempFile } from '../support/cleanup.js';
import { startCli } from '../support/cli.js';
import { post, series, T0 } from './support.js';

/** `send` in parts of four Records, through a proxy. `intercept` gets the number of each request that stores. */
async function start(intercept = (_number, pass) => pass()) {
  const bridge = await startBridge();
  let number = 0;
  const proxy = createServer(async (request, response) => {
    const body = (await buffer(request)).toString();
    const pass = () => post(bridge, request.url, body);
    const reply = await (request.url.includes('dry-run') ? pass() : intercept(++number, pass));
    if (reply) response.writeHead(reply.status).end(reply.text);
    else response.destroy();
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  closeAfterTest({ close: () => proxy.close().closeAllConnections() });

  const state = tempDirectory();
  const flags = ['--config', tempFile({ limits: { records: 4 } })];
  const begin = (pack, url = `http://127.0.0.1:${proxy.address().port}/d`) =>
    startCli(['send', url, '-', ...flags], { input: JSON.stringify(pack), env: { XDG_STATE_HOME: state } });
  return {
    bridge,
    begin,
    async send(...all) {
      const { exited, output } = begin(...all);
      return { status: await exited, stderr: output.stderr };
    },
    values: async () => (await bridge.get('/d')).records?.map(({ v }) => v) ?? [],
    notes: () => readdirSync(join(state, 'senml-bridge')),
  };
}

/** Some have no time, and the others a relative one. */
const LONG = Array.from({ length: 12 }, (_, v) => (v % 2 ? { n: `a${v}`, v } : { n: 'b', t: v - 100, v }));
const ALL = LONG.map(({ v }) => v);

test.each([
  [
    'a refusal',
    () => ({ status: 503, text: '{"detail":"no room"}' }),
    'no room. Of 12 records, the first 3 are stored. ',
  ],
  ['a lost reply', (pass) => pass().then(() => undefined), 'the first 3 are stored, and the next 3 may be. '],
  ["a proxy's time-out", (pass) => pass().then(() => ({ status: 504 })), 'and the next 3 may be. '],
])('after %s midway, it says how far it got, and a repeat doubles nothing', async (_, fail, message) => {
  const { send, values, notes } = await start((number, pass) => (number === 2 ? fail(pass) : pass()));
  expect(await send(LONG)).toEqual({ status: 1, stderr: expect.stringContaining(message) });
  expect(await send(LONG)).toEqual({ status: 0, stderr: expect.stringContaining('Completing the send of') });
  expect([await values(), notes()]).toEqual([ALL, []]);
});

test('a first part whose commit the store did not confirm may be stored, and a repeat doubles nothing', async () => {
  const detail = 'the store did not confirm the patch: it is applied whole or not at all';
  const unconfirmed = () => ({ status: 503, text: JSON.stringify({ detail }) });
  const { send, values } = await start((number, pass) => (number === 1 ? pass().then(unconfirmed) : pass()));
  const { stderr } = await send(LONG);
  expect([(await send(LONG)).status, await values()]).toEqual([0, ALL]);
  expect(stderr).toContain('none is known to be stored, and the next 3 may be.');
});

test.each([
  ['SIGINT', 1, 'interrupted. Of 12 records, the first 6 are stored, and the next 3 may be.'],
  ['SIGKILL', null, ''],
])('so it is after %s', async (signal, status, message) => {
  const { begin, send, values } = await start(async (number, pass) => {
    const reply = await pass();
    if (number === 3) await cli.stop(signal);
    return reply;
  });
  const cli = begin(LONG);
  expect([await cli.exited, cli.output.stderr]).toEqual([status, expect.stringContaining(message)]);
  expect([(await send(LONG)).status, await values()]).toEqual([0, ALL]);
});

test('a file that was sent whole is new readings the next time, as a short one is', async () => {
  const { send, values } = await start();
  for (let round = 0; round < 2; round++) expect(await send(LONG)).toEqual({ status: 0, stderr: '' });
  expect(await values()).toEqual([...ALL, ...ALL]);
});

test.each([
  ['one in the history', { n: 'old', t: T0, v: 7 }],
  ['an earlier one under its full name', { n: 'd/a', t: T0, v: 7 }],
])(
  'a late Record that contradicts %s is found before any is stored',
  async (_, record) => {
    const { bridge, send, values } = await start();
    await post(bridge, '/d', series('old', 1));
    for (const url of [undefined, `${bridge.urls.coap}/d`])
      expect(await send([{ bver: 10 }, ...series('a', 10), record], url)).toEqual({
        status: 1,
        stderr: expect.stringMatching(/record 12 .*another value/),
      });
    expect(await values()).toEqual([0]);
  },
  30_000,
);

test('a short pack whose reply is lost may be stored', async () => {
  const { send } = await start(() => undefined);
  expect(await send(series('a', 1))).toEqual({ status: 1, stderr: expect.stringContaining('may be stored') });
});
