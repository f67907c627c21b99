import { resolvePack } from '../../src/senml/index.js';
import { once } from 'node:events';
import express from 'express';
import { createBridge } from '../../src/index.js';
import { startBridge } from '../support/bridge.js';
import { closeAfterTest } from '../support/cleanup.js';
import { send } from '../support/http.js';
import { demoWith, translate } from './support.js';

const LAMP = 'building/kitchen/lamp';
const childrenOf = (bridge, path, headers = {}) => bridge.send(`/.bridge/explorer/children?path=${path}`, { headers });
const labelsIn = ({ json }) => json.children.map(({ label }) => label);
const recordsIn = ({ text }) => resolvePack(JSON.parse(text), { kind: text.includes('"v') ? 'pack' : 'fetch' });
const hidingOffice = (_action, name, { originator }) => originator === 'Cboss' || !name.startsWith('building/office/');

describe('the files', () => {
  test('come with a policy that allows nothing from elsewhere, whatever the access rules', async () => {
    const { status, headers } = await (await startBridge({ access: () => false })).send('/.bridge/');
    expect([status, headers['content-type']]).toEqual([200, 'text/html; charset=utf-8']);
    expect(headers['content-security-policy']).toMatch(/^default-src 'none'; script-src 'self';/);
  });

  test('are the only ones that are served', async () => {
    const bridge = await startBridge();
    for (const path of ['../bridge.js', '%2e%2e/bridge.js', 'nothing.js', '%'])
      expect((await bridge.send(`/.bridge/${path}`)).json).toMatchObject({ status: 404 });
  });
});

describe('a request for /', () => {
  const HTML = { Accept: 'text/html,application/xhtml+xml,*/*;q=0.8' };
  const VISIT = { ...HTML, 'Upgrade-Insecure-Requests': '1' };

  test.each([VISIT, { ...HTML, 'Sec-Fetch-Mode': 'navigate' }])('with %j is led to the page', async (headers) => {
    const reply = await (await startBridge({ access: () => false })).send('/', { headers });
    expect([reply.status, reply.headers.location]).toEqual([302, '.bridge/']);
  });

  test.each([
    ['/', 'GET', HTML],
    ['/', 'GET', { ...VISIT, 'Sec-Fetch-Mode': 'cors' }],
    ['/?lvl=1', 'GET', VISIT],
    ['/', 'DELETE', VISIT],
  ])('as %s, by %s with %j, is answered as any other', async (target, method, headers) => {
    const bridge = await startBridge(demoWith());
    const { status, text } = await bridge.send(target, { method });
    expect(await bridge.send(target, { method, headers })).toMatchObject({ status, text });
  });

  test("is left to an embedding application's own page", async () => {
    const bridge = closeAfterTest(await createBridge({}));
    const app = express().use(bridge.middleware, (_request, response) => response.send('home'));
    const server = closeAfterTest(app.listen(0, '127.0.0.1'));
    await once(server, 'listening');
    expect((await send(`http://127.0.0.1:${server.address().port}`, '/', { headers: VISIT })).text).toBe('home');
  });
});

describe('children', () => {
  test('have a path, and a label that is unescaped', async () => {
    const bridge = await startBridge(demoWith([{ n: 'd/a:2Cb/x', v: 1 }]));
    expect(labelsIn(await childrenOf(bridge, '')).sort()).toEqual(['2001:db8::2', 'building', 'd', 'room']);
    expect((await childrenOf(bridge, 'd')).json).toEqual({
      children: [{ path: 'd/a:2Cb', label: 'a,b' }],
      isCut: false,
    });
  });

  test('are listed only to those who may read them, by any address', async () => {
    const bridge = await startBridge(demoWith([], { access: hidingOffice }));
    expect(labelsIn(await childrenOf(bridge, 'building'))).not.toContain('office');
    expect(labelsIn(await childrenOf(bridge, 'Coffice'))).toEqual([]);
    expect(labelsIn(await childrenOf(bridge, 'Coffice', { 'X-M2M-Origin': 'Cboss' }))).toEqual(['temperature']);
  });

  test('are cut at 500', async () => {
    const bridge = await startBridge(demoWith(Array.from({ length: 501 }, (_, v) => ({ n: `many/${v}/x`, v }))));
    const { json } = await childrenOf(bridge, 'many');
    expect([json.children.length, json.isCut]).toEqual([500, true]);
  });

  test.each(['.journal', 'a/../b', 'a//b', '%ZZ'])('of %s are refused', async (path) => {
    expect((await childrenOf(await startBridge(), path)).status).toBe(400);
  });
});

describe('a translation', () => {
  test.each([
    [`/${LAMP}?atrl=state`, [{ n: `${LAMP}/state`, vb: false }]],
    ['/-/kitchen/lamp#state', [{ n: `${LAMP}/state`, vb: false }]],
    ['/2001:db8::2/3311/0?atrl=5851', [{ n: '2001:db8::2/3311/0/5851', v: 42 }]],
    ['/room?if=oic.if.b&rt=oic.r.humidity', [{ n: 'room/humidity/humidity', v: 40 }]],
    [
      '/building/temperatures/fopt/la?atrl=con',
      [
        { n: 'building/kitchen/temperature/la/con', vs: '22.5' },
        { n: 'building/office/temperature/la/con', vs: '19.5' },
      ],
    ],
  ])('of %s has its Fetch Pack and what that matches', async (text, records) => {
    const { json } = await translate(await startBridge(demoWith()), text);
    expect(json.isWrite).toBe(false);
    expect(recordsIn(json.pack)).toEqual(records.map(({ n }) => ({ n })));
    expect(recordsIn(json.records)).toEqual(records);
  });

  test('gives the sizes that the wire has', async () => {
    const bridge = await startBridge(demoWith());
    const { json } = await translate(bridge, `/${LAMP}?atrl=state+cnd`);
    const sizeAs = async (format) =>
      (await bridge.fetch('/', json.pack.text, { Accept: `application/senml+${format}` })).bytes.length;
    expect(json.records).toMatchObject({ count: 2, jsonBytes: await sizeAs('json'), cborBytes: await sizeAs('cbor') });
  });

  test.each([
    `PUT /${LAMP}\n\n{"cod:binSh":{"state":true}}`,
    `{"op":4,"to":"${LAMP}"}`,
    '{"op":1,"to":"building","ty":3,"pc":{"m2m:cnt":{"rn":"new"}}}',
    '[{"href":"/room/light","rep":{"value":true}}]',
    'POST /room?if=oic.if.b\n\n[{"href":"/room/light","rep":{"value":true}}]',
    `/${LAMP}?rt=1`,
    '/building/kitchen/channel/pcu',
  ])('of %j is marked as a write, and changes nothing', async (text) => {
    const bridge = await startBridge(demoWith());
    const before = await bridge.engine.read('', Infinity);
    expect((await translate(bridge, text)).json.isWrite).toBe(true);
    expect(await bridge.engine.read('', Infinity)).toEqual(before);
  });

  test('of an UPDATE in XML keeps the stored type and unit', async () => {
    const bridge = await startBridge(demoWith([{ n: 'd/level', u: '%', v: 1 }]));
    const { json } = await translate(bridge, 'PUT /d\n\n<m2m:fcnt xmlns:m2m="m2m"><level>2</level></m2m:fcnt>');
    expect(recordsIn(json.pack)).toEqual([{ n: 'd/level', u: '%', v: 2 }]);
  });

  test("reads as its caller, whichever originator the text names, and does not show the bridge's own", async () => {
    const bridge = await startBridge(demoWith([], { access: hidingOffice, originator: 'Cdefault' }));
    const { json } = await translate(bridge, '{"op":2,"to":"building/office#api","fr":"Cboss"}');
    expect(json).toMatchObject({ originator: 'Cboss', records: { isFailure: true } });
    expect((await translate(bridge, `/${LAMP}?atrl=state`)).text).not.toContain('Cdefault');
  });

  test.each([
    ['', /empty/],
    ['{"op":', /not valid JSON/],
    ['/a/../../admin?atrl=ri', /segment "\.\."/],
    ['/a/%2e%2e/admin?if=oic.if.b', /must be the path of a resource/],
    ['[{"href":"/room/light","rep":{}}]', /no Property/],
  ])('of %j is refused with the cause', async (text, cause) => {
    expect((await translate(await startBridge(demoWith()), text)).json.detail).toMatch(cause);
  });

  test('has no coap-client command if CoAP is off', async () => {
    const { json } = await translate(await startBridge(demoWith([], { coapPort: null })), `/${LAMP}`);
    expect(json.coapClient).toBeUndefined();
    expect(json.curl).toMatch(/^curl /);
  });
});

test('a condition or a range that a file does not meet shows no stack', async () => {
  const bridge = await startBridge();
  const refused = await bridge.send('/.bridge/', { headers: { 'If-Match': '"other"' } });
  expect(refused.json).toMatchObject({ status: 412, detail: 'the file does not meet the precondition' });
  expect((await bridge.send('/.bridge/', { headers: { Range: 'bytes=9999999-' } })).status).toBe(200);
});
