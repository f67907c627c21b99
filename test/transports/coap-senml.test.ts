import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { networkInterfaces } from 'node:os';
import { getOption, OPTION } from '../../src/coap/index.js';
import { createBridge } from '../../src/index.js';
import { encodePack } from '../../src/senml/index.js';
import { DEMO_FILES, startBridge } from '../support/bridge.js';
import { closeAfterTest, tempFile } from '../support/cleanup.js';
import { coapClientOf, eventually, openEvents } from '../support/live.js';

const A = { n: 'd/a', v: 1 };
const B = { n: 'd/b', v: 2 };

async function start(options = {}) {
  const bridge = await startBridge({ load: [tempFile([A, B]), ...DEMO_FILES], ...options });
  return { bridge, coap: coapClientOf(bridge.urls.coap) };
}

describe('methods and formats', () => {
  test.each([110, 112, 310])('GET in format %d', async (accept) => {
    expect(await (await start()).coap.request('GET', '/d', { accept })).toMatchObject({
      code: '2.05',
      format: accept,
      records: [A, B],
    });
  });

  test.each([
    ['PATCH', 320, 'json', 110],
    ['iPATCH', 322, 'cbor', 112],
  ])('%s and FETCH in format %d are answered in kind', async (method, format, encoding, answer) => {
    const { coap } = await start();
    expect((await coap.request(method, '/d', { format, body: encodePack([{ ...A, v: 5 }], encoding) })).code).toBe(
      '2.04',
    );
    const reply = await coap.request('FETCH', '/d', { format, body: encodePack([{ n: 'd/a' }], encoding) });
    expect(reply).toMatchObject({ code: '2.05', format: answer, records: [{ ...A, v: 5 }] });
  });

  test('format 110 is a Fetch Pack only in the lwm2m dialect', async () => {
    const fetch = ({ coap }) => coap.request('FETCH', '/', { format: 110, body: [{ n: '/d' }] });
    expect((await fetch(await start())).code).toBe('4.15');
    expect((await fetch(await start({ dialect: 'lwm2m' }))).records).toEqual([A, B]);
  });

  test.each([
    ['4.00', 'not valid JSON', 'FETCH', '/d', { format: 320, body: Buffer.from('[') }],
    ['4.22', 'record 1, field "v"', 'FETCH', '/d', { format: 320, body: [A] }],
    ['4.09', 'matches 2', 'iPATCH', '/d', { format: 320, body: [{ ...A, u: 'V' }, A] }],
    ['4.03', 'outside the target', 'iPATCH', '/e', { format: 320, body: [A] }],
    ['4.04', 'no resource "/e"', 'GET', '/e', {}],
    ['4.05', 'not "PUT"', 'PUT', '/d', {}],
    ['4.06', '11542', 'GET', '/d', { accept: 11542 }],
    ['4.13', 'limits.coapBodyBytes', 'iPATCH', '/d', { format: 320, body: [{ n: 'd/a', vs: 'x'.repeat(3000) }] }],
    ['4.15', 'application/json', 'PATCH', '/d', { format: 50, body: [A] }],
  ])('%s says %s, and nothing changes', async (code, text, ...request) => {
    const { bridge, coap } = await start({ limits: { coapBodyBytes: 2048 } });
    expect(await coap.request(...request)).toMatchObject({
      code,
      format: undefined,
      text: expect.stringContaining(text),
    });
    expect(await bridge.engine.read('/d')).toEqual([A, B]);
  });

  test('packs of 100 KB go both ways', async () => {
    const { coap } = await start();
    const pack = Array.from({ length: 4000 }, (_, v) => ({ n: `big/resource/name${v}`, v }));
    expect((await coap.request('iPATCH', '/', { format: 320, body: pack })).code).toBe('2.04');
    expect((await coap.request('FETCH', '/big', { format: 320, body: pack.map(({ n }) => ({ n })) })).records).toEqual(
      pack,
    );
  });
});

describe('listening', () => {
  const hasIpv6 = Object.values(networkInterfaces())
    .flat()
    .some(({ address }) => address === '::1');

  (hasIpv6 ? test : test.skip)('on IPv6', async () => {
    expect((await (await start({ host: '::1' })).coap.request('GET', '/d')).records).toEqual([A, B]);
  });

  test('a port that is taken is named', async () => {
    const socket = closeAfterTest(createSocket('udp4').bind(0, '127.0.0.1'));
    await once(socket, 'listening');
    const bridge = closeAfterTest(await createBridge({ httpPort: 0, coapPort: socket.address().port }));
    await expect(bridge.listen()).rejects.toThrow(`cannot listen for CoAP on 127.0.0.1, port ${socket.address().port}`);
  });
});

describe('entity tags', () => {
  const tagOf = async (coap, ...request) => getOption(await coap.request(...request), OPTION.etag);
  const patchIf = (coap, number, value, target = '/d', body = [{ ...A, v: 9 }]) =>
    coap.request('iPATCH', target, { format: 320, body, options: [{ number, value }] }).then(({ code }) => code);

  test('a current ETag gets 2.03, and each format has its own', async () => {
    const { coap } = await start();
    const options = [{ number: OPTION.etag, value: await tagOf(coap, 'GET', '/d', { accept: 110 }) }];
    expect(await coap.request('GET', '/d', { accept: 110, options })).toMatchObject({ code: '2.03', text: '' });
    expect((await coap.request('GET', '/d', { accept: 112, options })).records).toEqual([A, B]);
  });

  test('If-Match lets one patch through', async () => {
    const { coap } = await start();
    const tag = await tagOf(coap, 'GET', '/d', { accept: 112 });
    expect([await patchIf(coap, OPTION.ifMatch, tag), await patchIf(coap, OPTION.ifMatch, tag)]).toEqual([
      '2.04',
      '4.12',
    ]);
  });

  test('an empty If-Match wants the target to exist, and If-None-Match wants it not to', async () => {
    const { coap } = await start();
    const codes = [];
    for (const number of [OPTION.ifMatch, OPTION.ifNoneMatch, OPTION.ifNoneMatch, OPTION.ifMatch]) {
      codes.push(await patchIf(coap, number, Buffer.alloc(0), '/e', [{ n: 'e/a', v: 1 }]));
    }
    expect(codes).toEqual(['4.12', '2.04', '4.12', '2.04']);
  });
});

describe('Observe', () => {
  test('GET and FETCH get each change, whichever transport made it', async () => {
    const { bridge, coap } = await start();
    const [all, one] = [coap.observe('GET', '/d'), coap.observe('FETCH', '/', { format: 320, body: [{ n: 'd/b' }] })];
    expect([await all.next(), await one.next()]).toMatchObject([
      { observing: true, records: [A, B] },
      { records: [B] },
    ]);
    await bridge.patch('/', [{ ...A, v: 3 }]);
    expect((await all.next()).records).toEqual([{ ...A, v: 3 }, B]);
    await bridge.patch('/', [{ n: 'd/b', vs: 'x'.repeat(3000) }]);
    expect((await one.next()).records).toEqual([{ n: 'd/b', vs: 'x'.repeat(3000) }]);
  });

  test('a partial retrieve is observed too', async () => {
    const { bridge, coap } = await start();
    const lamp = coap.observe('GET', '/building/kitchen/lamp?atrl=state');
    await lamp.next();
    await bridge.patch('/', [{ n: 'building/kitchen/lamp/state', vb: true }]);
    expect((await lamp.next()).json).toEqual({ 'cod:binSh': { state: true } });
  });

  test('the observation ends with 4.04 when the target goes', async () => {
    const { bridge, coap } = await start();
    const observation = coap.observe('GET', '/d');
    await observation.next();
    await bridge.patch('/', [
      { ...A, v: null },
      { ...B, v: null },
    ]);
    expect(await observation.next()).toMatchObject({ code: '4.04', observing: false });
  });

  test('observers share one limit with event streams, and a cancelled one frees its place', async () => {
    const { bridge, coap } = await start({ limits: { observers: 1 } });
    const observation = coap.observe('GET', '/d');
    await observation.next();
    const refused = await bridge.send('/d', { headers: { Accept: 'text/event-stream' } });
    expect(refused).toMatchObject({ status: 503, json: { detail: expect.stringContaining('limits.observers') } });
    await observation.cancel();
    await eventually(async () => expect((await openEvents(bridge.urls.http, '/d')).status).toBe(200));
  });
});

describe('/.well-known/core', () => {
  const linksOf = async (query, options) => {
    const reply = await (await start(options)).coap.request('GET', `/.well-known/core${query}`);
    expect(reply.format).toBe(40);
    return reply.text.split(',');
  };

  test('lists the local resources', async () => {
    expect(await linksOf('')).toEqual(
      expect.arrayContaining(['</d>;ct="110 112 310";obs', '</2001:db8::2/3311/0>;ct="110 112 310";obs']),
    );
  });

  test('filters by attribute and by href', async () => {
    const load = [
      tempFile([
        { n: 'x/1/rt', vs: 'lamp' },
        { n: 'x/10/rt', vs: 'fan' },
        { n: 'x/2/rt', vs: 'lamp.dim' },
      ]),
    ];
    expect(await linksOf('?rt=lamp', { load })).toEqual(['</x/1>;rt="lamp";ct="110 112 310";obs']);
    expect((await linksOf('?href=/x/1*', { load })).map((link) => link.split(';')[0])).toEqual(['</x/1>', '</x/10>']);
  });

  test('leaves out what may not be read', async () => {
    expect(await linksOf('', { access: (_action, name) => name.startsWith('d/') })).toEqual([
      '</d>;ct="110 112 310";obs',
    ]);
  });
});
