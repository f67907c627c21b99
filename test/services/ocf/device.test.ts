import { getOption, uintOption } from '../../../src/coap/index.js';
import { decodeCbor, encodeCbor } from '../../../src/formats/cbor.js';
import { tempDirectory } from '../../support/cleanup.js';
import { B, BASELINE, collection, light, LL, OCF, sensor, startDevice } from '../../support/ocf.js';

const RESOURCES = [collection('/room', ['/a']), light('/a'), sensor('/k%C3%BCche/1')];
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;
const hrefs = ({ body }) => body.map(({ href }) => href).sort();

describe('discovery', () => {
  test('a Link has the anchor, types and endpoint that a client needs', async () => {
    const { retrieve, bridge } = await startDevice(RESOURCES);
    const anchor = `ocf://${(await retrieve('/oic/d')).body.di}`;
    expect((await retrieve('/oic/res?rt=oic.wk.col')).body).toEqual([
      {
        anchor,
        href: '/room',
        rt: ['oic.wk.col'],
        if: [LL, B, BASELINE],
        p: { bm: 3 },
        eps: [{ ep: bridge.urls.coap }],
      },
    ]);
  });

  test.each([
    ['', ['/a', '/k%C3%BCche/1', '/oic/d', '/oic/p', '/oic/res', '/room']],
    ['?if=oic.if.s', ['/k%C3%BCche/1']],
    ['?if=oic.if.ll&rt=oic.wk.d', ['/oic/d']],
    ['?rt=x.none', []],
  ])('/oic/res%s', async (query, expected) => {
    expect(hrefs(await (await startDevice(RESOURCES)).retrieve(`/oic/res${query}`))).toEqual(expected);
  });

  test('baseline holds the Links in one representation', async () => {
    const { retrieve } = await startDevice(RESOURCES);
    const links = (await retrieve('/oic/res')).body;
    expect((await retrieve(`/oic/res?if=${BASELINE}`)).body).toEqual([
      { rt: ['oic.wk.res'], if: [LL, 'oic.if.b', BASELINE], links },
    ]);
  });

  test('it follows the resources that patches make and remove', async () => {
    const { observe, set } = await startDevice(RESOURCES);
    const { next } = observe('/oic/res?rt=oic.r.light');
    expect(hrefs(await next())).toEqual(['/a']);
    await set({ 'b/rt': ['oic.r.light'], 'ping/rt': 12, 'a/rt': null, 'a/if': null });
    expect(hrefs(await next())).toEqual(['/b']);
  });

  test('it leaves out what the caller may not read', async () => {
    const { retrieve } = await startDevice(RESOURCES, { access: (_, name) => !name.startsWith('a/') });
    expect(hrefs(await retrieve('/oic/res?rt=oic.r.light&rt=oic.wk.col'))).toEqual(['/room']);
  });

  test('the IDs in /oic/d and /oic/p last as long as the store', async () => {
    const identity = async (data) => {
      const { retrieve, bridge } = await startDevice([], { data });
      const [device, platform] = await Promise.all([retrieve('/oic/d'), retrieve('/oic/p')]);
      await bridge.close();
      return [device.body.di, device.body.piid, platform.body.pi];
    };
    const data = tempDirectory();
    const first = await identity(data);
    expect(first).toEqual(Array(3).fill(expect.stringMatching(UUID)));
    expect(await identity(data)).toEqual(first);
    expect(await identity(tempDirectory())).not.toContain(first[0]);
  });
});

describe('formats', () => {
  const BATCH = [{ href: '/a', rep: { on: true } }];

  test('over CoAP an interface implies format 10000, whose version goes only to a client that names its own', async () => {
    const { coap } = await startDevice(RESOURCES);
    const plain = await coap.request('GET', '/room?if=oic.if.b');
    const versioned = await coap.request('GET', '/a', { accept: OCF, options: [uintOption(2049, 0x0800)] });
    expect([plain.format, getOption(plain, 2053), getOption(versioned, 2053)]).toEqual([
      OCF,
      undefined,
      Buffer.of(8, 0),
    ]);
  });

  test('a bare GET gives the Default OCF Interface in JSON', async () => {
    const { bridge, coap } = await startDevice(RESOURCES);
    expect((await bridge.send('/k%C3%BCche/1')).json).toEqual({ humidity: 40 });
    expect((await coap.request('GET', '/a')).json).toEqual({ on: false });
  });

  test.each([
    ['application/json', JSON.stringify(BATCH), JSON.parse],
    ['application/cbor', encodeCbor(BATCH), decodeCbor],
    ['application/vnd.ocf+cbor', encodeCbor(BATCH), decodeCbor],
  ])('over HTTP an UPDATE in %s is answered in kind', async (type, body, decode) => {
    const { bridge } = await startDevice(RESOURCES);
    const reply = await bridge.send('/room?if=oic.if.b', { method: 'POST', headers: { 'Content-Type': type }, body });
    expect([reply.status, reply.headers['content-type'], decode(reply.bytes)]).toEqual([200, type, BATCH]);
  });

  test.each([
    [400, 'has no interface', '/a?if=oic.if.b', {}],
    [400, 'not valid JSON', '/a', { method: 'POST', body: '{' }],
    [400, 'must be an object', '/a', { method: 'POST', body: [] }],
    [404, 'no resource', '/gone?if=oic.if.b', {}],
    [405, 'GET and POST', '/a', { method: 'DELETE' }],
    [405, 'only GET', '/oic/d', { method: 'POST', body: {} }],
    [406, 'cannot answer', '/a?if=oic.if.a', { headers: { Accept: 'application/xml' } }],
    [412, 'condition', '/a', { method: 'POST', body: { on: true }, headers: { 'If-Match': '"00"' } }],
    [415, 'text/plain', '/a', { method: 'POST', body: 'on', headers: { 'Content-Type': 'text/plain' } }],
  ])('%d: %s', async (status, detail, target, options) => {
    const { json } = await (await startDevice(RESOURCES)).bridge.send(target, options);
    expect(json).toMatchObject({ status, detail: expect.stringContaining(detail) });
  });
});

test.each([
  ['two resources are at "/a"', [light('/a'), light('a')]],
  ['"0.rep" is missing', [{ href: '/a' }]],
  ['"0.href" is missing', [collection('/room', [{ rel: 'item' }])]],
  ['must be the path of a resource', [light('coap://127.0.0.1/a')]],
  ["the bridge's own", [light('/oic/d')]],
])('loading refuses a file where %s', (message, resources) => expect(startDevice(resources)).rejects.toThrow(message));
