import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { decodeCbor } from '../../src/formats/cbor.js';
import { decodePack, encodePack, resolvePack } from '../../src/senml/index.js';
import { DEMO_FILES, startBridge } from '../support/bridge.js';
import { closeAfterTest, tempDirectory, tempFile } from '../support/cleanup.js';
import { eventually } from '../support/live.js';
import { isInstalled } from '../support/shell.js';
import { startDevice } from '../support/stand-in-device.js';

const CLIENT = 'coap-client-notls';
const A = { n: 'd/a', v: 1 };
const B = { n: 'd/b', v: 2 };
const LAMP = '/building/kitchen/lamp';
const recordsIn = (bytes) => resolvePack(decodePack(bytes));
const namesOf = (pack) => pack.map(({ n }) => ({ n }));
const packOf = (count, offset = 0) => Array.from({ length: count }, (_, i) => ({ n: `big/${i}-name`, v: i + offset }));

/** A bridge, and libcoap's client aimed at it. `body` is bytes, or JSON for format 320. */
async function start(options = {}) {
  const bridge = await startBridge({ load: [tempFile([A, B]), ...DEMO_FILES], ...options });

  function commandFor(method, target, { body = undefined, format = 320, flags = [] } = {}) {
    const output = join(tempDirectory(), 'output');
    const content = body ? ['-t', String(format), '-f', tempFile(body)] : [];
    // At this level it prints the header and options of each response.
    const args = ['-v', '6', '-m', method, '-o', output, ...content, ...flags, bridge.urls.coap + target];
    return { args, received: () => (existsSync(output) ? readFileSync(output) : Buffer.of()) };
  }

  async function coap(...request) {
    const { args, received } = commandFor(...request);
    const { stdout, stderr } = await promisify(execFile)(CLIENT, ['-B', '20', ...args], { maxBuffer: 2 ** 24 });
    const [, code, options] = [...stdout.matchAll(/ c:(\d\.\d\d) .*?\[(.*?)\]/g)].at(-1) ?? [];
    return { code, options, bytes: received(), stderr };
  }

  /** Returns a function that gives the Records of each notification so far. */
  function observe(method, target, { body }) {
    const { args, received } = commandFor(method, target, { body, flags: ['-s', '25', '-B', '25'] });
    const client = spawn(CLIENT, args, { stdio: 'ignore' });
    const exited = once(client, 'close');
    closeAfterTest({ close: () => (client.kill('SIGKILL'), exited) });
    return () =>
      received()
        .toString()
        .split(/(?<=\])\s*(?=\[)/)
        .map(recordsIn);
  }

  return { bridge, coap, observe };
}

(isInstalled(CLIENT) ? describe : describe.skip)(`libcoap (needs ${CLIENT} on PATH)`, () => {
  test.each([110, 112, 310])('GET in format %d', async (format) => {
    const { bytes } = await (await start()).coap('get', '/d', { flags: ['-A', String(format)] });
    expect(recordsIn(bytes)).toEqual([A, B]);
  });

  test.each([
    ['ipatch', 320, 'json', '1024'],
    ['patch', 322, 'cbor', '256'],
  ])('packs of 100 KB go both ways: %s and FETCH in format %d', async (method, format, encoding, blockSize) => {
    const { coap } = await start();
    const pack = packOf(7000);
    const send = (how, records) => {
      const body = Buffer.from(encodePack(records, encoding));
      expect(body.length).toBeGreaterThan(100_000);
      return coap(how, '/big', { body, format, flags: ['-b', blockSize] });
    };
    expect((await send(method, pack)).code).toBe('2.04');
    const { code, bytes } = await send('fetch', namesOf(pack));
    expect([code, bytes.length > 100_000]).toEqual(['2.05', true]);
    expect(recordsIn(bytes)).toEqual(pack);
  });

  test('an iPATCH of 3,020 bytes is applied once', async () => {
    const writes = [];
    const { bridge, coap } = await start({ access: (action, name) => action === 'read' || writes.push(name) > 0 });
    const body = [{ n: 'd/a', vs: 'x'.repeat(2999) }];
    expect(JSON.stringify(body)).toHaveLength(3020);
    expect((await coap('ipatch', '/d', { body })).code).toBe('2.04');
    expect(writes).toEqual(['d/a']);
    expect(await bridge.engine.read('/d')).toEqual([...body, B]);
  });

  test.each([
    ['a notification of 3,000 bytes', (i) => [{ n: 'big/text', vs: String(i).repeat(3000) }]],
    ['a large Fetch Pack and large notifications', (i) => packOf(500, i)],
  ])('an observed FETCH gets all of %s', async (_, stateAt) => {
    const { bridge, observe } = await start();
    const states = [0, 1, 2].map(stateAt);
    await bridge.patch('/', states[0]);
    const received = observe('fetch', '/big', { body: namesOf(states[0]) });
    for (const [index, state] of states.entries()) {
      await bridge.patch('/', state);
      await eventually(() => expect(received()).toEqual(states.slice(0, index + 1)));
    }
  });

  test.each(['81a20063642f610214', '81a20063642f6102f94d00'])('the CBOR Patch Pack %s sets 20', async (hex) => {
    const { bridge, coap } = await start();
    await coap('ipatch', '/d', { body: Buffer.from(hex, 'hex'), format: 322 });
    expect(await bridge.engine.read('/d')).toEqual([{ ...A, v: 20 }, B]);
  });

  test('an ETag validates a GET, and lets one patch through', async () => {
    const { coap } = await start();
    const [, tag] = /ETag:(0x\w+)/.exec((await coap('get', '/d')).options);
    const patch = async () => (await coap('ipatch', '/d', { body: [{ ...A, v: 9 }], flags: ['-O', `1,${tag}`] })).code;
    const validate = async () => (await coap('get', '/d', { flags: ['-O', `4,${tag}`] })).code;
    expect([await validate(), await patch(), await patch(), await validate()]).toEqual([
      '2.03',
      '2.04',
      '4.12',
      '2.05',
    ]);
  });

  test('/.well-known/core lists and filters', async () => {
    const { coap } = await start();
    expect(String((await coap('get', '/.well-known/core')).bytes)).toContain(`<${LAMP}>`);
    expect(String((await coap('get', '/.well-known/core?href=/d')).bytes).trim()).toBe('</d>;ct="110 112 310";obs');
  });

  test.each([`${LAMP}?atrl=rn+state`, `${LAMP}?atrl=rn&atrl=state`, `${LAMP}?atrl=rn%20state`])(
    'the partial retrieve %s',
    async (target) => {
      const { bytes } = await (await start()).coap('get', target);
      expect(JSON.parse(bytes)).toEqual({ 'cod:binSh': { rn: 'lamp', state: false } });
    },
  );

  test('a partial retrieve in CBOR', async () => {
    const { bytes } = await (await start()).coap('get', `${LAMP}?atrl=state`, { flags: ['-A', '60'] });
    expect(decodeCbor(bytes)).toEqual({ 'cod:binSh': { state: false } });
  });

  test('an OCF device is patched and fetched', async () => {
    const device = await startDevice();
    const { coap } = await start({ ocf: { hall: device.url } });
    const body = [{ n: 'hall/temp/temperature', v: 22 }];
    expect((await coap('ipatch', '/hall', { body })).code).toBe('2.04');
    expect(recordsIn((await coap('fetch', '/hall', { body: namesOf(body) })).bytes)).toEqual(body);
  });

  test.each([
    ['4.02', 'critical option 65001', 'get', { flags: ['-O', '65001,x'] }],
    ['4.06', '11542', 'get', { flags: ['-A', '11542'] }],
    ['4.13', 'limits.coapBodyBytes', 'ipatch', { body: packOf(500) }],
    ['4.22', 'field "v"', 'fetch', { body: [A] }],
  ])('%s says %s, and the bridge carries on', async (code, text, method, details) => {
    const { coap } = await start({ limits: { coapBodyBytes: 4096 } });
    expect(await coap(method, '/', details)).toMatchObject({ code, stderr: expect.stringContaining(text) });
    expect(recordsIn((await coap('get', '/d')).bytes)).toEqual([A, B]);
  });
});
