import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { encodeCbor } from '../../src/formats/cbor.js';
import { formatOf } from '../../src/formats/media-type.js';
import { BridgeError, createBridge } from '../../src/index.js';
import { encodePack } from '../../src/senml/index.js';
import { encodeContent } from '../../src/translators/onem2m/index.js';
import { MemoryStore } from '../../src/stores/store.js';
import { DEMO_FILES, startBridge } from '../support/bridge.js';
import { closeAfterTest } from '../support/cleanup.js';
import { MANIFEST, ROOT } from '../support/package.js';
import { withToken } from '../support/security.js';
import { DROP, HANG, startCse } from '../support/stand-in-cse/index.js';
import { DESCRIPTION } from './description.js';
import { Recorder } from './recorder.js';

const load = [...DEMO_FILES, join(ROOT, 'config/demo/room.json')];
const TEMP = '/building/kitchen/temperature';
const OCF = 'application/vnd.ocf+cbor';
const ETCH = { 'Content-Type': 'application/senml-etch+json' };
const ORIGIN = { 'X-M2M-Origin': 'CAdmin', 'X-M2M-RI': 'r1', 'X-M2M-RVI': '3' };
const ONEM2M_TYPES = Object.keys(DESCRIPTION.components.responses.OneM2m.content);
const LABELS = { 'm2m:cnt': { lbl: ['a'] } };
const LARGE = Buffer.alloc(20_000, ' ');
const limits = { httpBodyBytes: 10_000 };

const change = (request, headers, body = request.body) => ({
  ...request,
  headers: { ...request.headers, ...headers },
  body,
});
const inType = (request, type) =>
  change(request, { 'Content-Type': type }, Buffer.from(encodeContent(request.body, formatOf(type))));
const oneM2m = (method, target, body) => ({
  method,
  target,
  body,
  headers: { ...ORIGIN, 'Content-Type': 'application/json' },
});
const senml = (method, target, body) => ({ method, target, body, headers: { ...ETCH, ...ORIGIN } });
const primitive = (body) => oneM2m('POST', '/.bridge/primitive', { fr: 'CAdmin', rqi: 'r1', ...body });

/** One request for each operation on a resource. */
const requestsTo = (path) => ({
  get: { target: `${path}?atrl=lbl`, headers: ORIGIN },
  fetch: senml('POST', path, [{ n: `${path.slice(1)}/lbl` }]),
  patch: senml('PATCH', path, [{ n: `${path.slice(1)}/lbl`, vs: 'a' }]),
  put: oneM2m('PUT', path, LABELS),
  remove: { method: 'DELETE', target: path, headers: ORIGIN },
  whole: primitive({ op: 2, to: path.slice(1) }),
});
const { get, fetch, patch, put, remove, whole } = requestsTo(TEMP);
const [health, metrics, links] = ['/.bridge/health', '/.bridge/metrics', '/.well-known/core'].map((target) => ({
  target,
}));

const recorder = new Recorder();

async function open(options) {
  const bridge = await startBridge({ load, coapPort: null, ...options });
  const gets = async (status, ...requests) => {
    for (const request of requests) await recorder.expect(status, bridge.urls.http, request);
  };
  return { ...bridge, gets };
}

async function successes() {
  const { gets, send } = await open();
  await gets(200, health, metrics, links, { target: '/.bridge/' });
  await gets(302, { target: '/', headers: { Accept: 'text/html', 'Sec-Fetch-Mode': 'navigate' } });
  for (const Accept of Object.keys(DESCRIPTION.components.responses.Content.content))
    await gets(200, Accept === OCF ? { target: '/room', headers: { Accept } } : change(get, { Accept }));
  await gets(
    200,
    ...['/room', '/room?if=oic.if.b', '/room/light', '/2001:db8::2/3311/0'].map((target) => ({ target })),
  );
  for (const type of ONEM2M_TYPES) {
    // A CREATE whose only content is an attribute list is a retrieve.
    const listing = oneM2m('POST', TEMP, { 'm2m:atrl': ['lbl'] });
    const wrapped = { ...whole, body: { 'm2m:rqp': whole.body } };
    await gets(200, ...[put, listing, wrapped].map((request) => inType(request, type)));
  }
  const inCbor = (request) =>
    change(request, { 'Content-Type': 'application/senml-etch+cbor' }, Buffer.from(encodePack(request.body, 'cbor')));
  await gets(200, whole, fetch, inCbor(fetch), batch('application/json', true), batch(OCF, true));
  await gets(204, patch, inCbor(patch));
  for (const format of ['json', 'cbor', 'xml']) {
    const [headers, body] = [{ 'Content-Type': `application/senml+${format}` }, encodePack([{ n: 'a', v: 1 }], format)];
    await gets(204, { method: 'POST', target: '/meter', headers, body: Buffer.from(body) });
  }
  await gets(204, { method: 'DELETE', target: '/meter?to=-60' });
  for (const request of [change(get, { Accept: 'application/senml+json' }), fetch]) {
    const { headers } = await send(request.target, request);
    await gets(304, change(request, { 'If-None-Match': headers.etag }));
  }
}

function batch(type, value) {
  const items = [{ href: '/room/light', rep: { value } }];
  const body = type === OCF ? Buffer.from(encodeCbor(items)) : items;
  return { method: 'POST', target: '/room?if=oic.if.b', headers: { 'Content-Type': type }, body };
}

async function refusals() {
  const { gets, engine } = await open({ limits });
  const withBody = [fetch, patch, put, whole];
  await gets(400, ...withBody.map((request) => change(request, {}, '{')), { ...remove, target: get.target });
  await gets(400, batch('application/json', 'on'), batch(OCF, 'on'));
  for (const Accept of ONEM2M_TYPES) await gets(400, { target: `${TEMP}?atrl=nonsense`, headers: { Accept } });
  const missing = requestsTo('/nothing');
  await gets(404, missing.get, missing.fetch, missing.put, missing.whole);
  await gets(405, remove, oneM2m('POST', TEMP, LABELS), primitive({ op: 4, to: TEMP.slice(1) }));
  await gets(406, ...[get, fetch, put, whole, links].map((request) => change(request, { Accept: 'image/png' })));
  await engine.patch(
    '/',
    [1.7e9, 1.8e9].map((t) => ({ n: 'meter/kwh', t, v: 1 })),
  );
  await gets(409, senml('PATCH', '/meter', [{ n: 'meter/kwh', v: 2 }]));
  await gets(412, ...[{ target: '/meter' }, fetch, patch].map((request) => change(request, { 'If-Match': '"00"' })));
  await gets(413, ...[get, ...withBody].map((request) => change(request, {}, LARGE)));
  await gets(415, ...[put, whole].map((request) => change(request, { 'Content-Type': 'image/png' })));
  await gets(
    415,
    change(patch, { 'Content-Type': 'application/senml+json' }),
    change(fetch, { 'Content-Type': 'application/senml+exi' }),
  );
  await gets(422, ...[fetch, patch].map((request) => change(request, {}, [{ n: 'not a name', v: 1 }])));
}

async function guards() {
  const nobody = withToken({}, { originator: 'CAdmin' });
  const cse = await startCse();
  const { gets } = await open({ cse: cse.url, principals: { nobody: nobody.settings } });
  const guarded = [...Object.values(requestsTo('/cse-in')), metrics];
  await gets(401, ...guarded, links);
  await gets(403, ...guarded.map((request) => change(request, nobody.headers)));
  await gets(200, health);

  const preflight = (Origin) => ({
    method: 'OPTIONS',
    target: TEMP,
    headers: { Origin, 'Access-Control-Request-Method': 'PATCH' },
  });
  await gets(403, preflight('https://page.example'));
  await (await open({ cors: ['https://page.example'] })).gets(204, preflight('https://page.example'));

  // With the clock stopped, the one request that is allowed each second is never allowed again.
  const limited = await open({ limits: { requestsPerSecond: 1 } });
  const clock = jest.spyOn(performance, 'now').mockReturnValue(performance.now());
  await limited.gets(200, get);
  for (const request of [...guarded, health, links]) await recorder.expect(429, limited.urls.http, request, 'default');
  clock.mockRestore();
}

async function upstream() {
  const cse = await startCse();
  const { gets } = await open({ cse: cse.url });
  const container = (rn) => ({ 'm2m:cnt': { rn } });
  const create = change(oneM2m('POST', '/cse-in', container('temp')), { 'Content-Type': 'application/json;ty=3' });
  await gets(201, create, primitive({ op: 1, to: 'cse-in', ty: 3, pc: container('other') }));
  await gets(409, create);
  const requests = requestsTo('/cse-in/temp');
  await gets(200, requests.remove);
  await gets(404, ...Object.values(requests));

  cse.hook(() => DROP);
  await gets(502, ...Object.values(requests));
  await gets(200, health);
  cse.hook(() => HANG);
  await (await open({ cse: cse.url, limits: { upstreamTimeoutMs: 20 } })).gets(504, ...Object.values(requests));
}

async function notifications() {
  const cse = await startCse();
  const { gets, urls, send } = await open({ cse: cse.url, limits });
  await send(
    '/cse-in',
    change(oneM2m('POST', '', { 'm2m:cnt': { rn: 'temp' } }), { 'Content-Type': 'application/json;ty=3' }),
  );
  const stream = await globalThis.fetch(`${urls.http}/cse-in/temp`, {
    headers: { ...ORIGIN, Accept: 'text/event-stream' },
  });
  closeAfterTest({ close: () => stream.body.cancel() });
  const [uri] = cse.requests.findLast(({ ty }) => ty === 23).content['m2m:sub'].nu;

  const notify = oneM2m('POST', new URL(uri).pathname, { 'm2m:sgn': { vrq: true } });
  await gets(200, ...ONEM2M_TYPES.map((type) => inType(notify, type)));
  await gets(400, change(notify, {}, '{'));
  await gets(404, { ...notify, target: '/.bridge/notify/unknown' });
  await gets(413, change(notify, {}, LARGE));
}

async function outages() {
  const check = jest.spyOn(MemoryStore.prototype, 'check').mockRejectedValue(new BridgeError('unavailable', 'away'));
  await (await open()).gets(503, health);
  check.mockRestore();

  const { middleware, close } = await createBridge();
  const server = createServer(middleware).listen(0, '127.0.0.1');
  await once(server, 'listening');
  closeAfterTest({ close: () => server.close() });
  await close();
  await recorder.expect(503, `http://127.0.0.1:${server.address().port}`, health);
}

test('the description is valid OpenAPI 3.1, of this version', () => {
  const validator = join(ROOT, 'node_modules/@seriousme/openapi-schema-validator/bin/validate-api-cli.js');
  const verdict = execFileSync(process.execPath, [validator, join(ROOT, 'schemas/openapi.json')]);
  expect(JSON.parse(verdict)).toEqual({ valid: true });
  expect(DESCRIPTION).toMatchObject({ openapi: '3.1.0', info: { version: MANIFEST.version } });
});

test('each real reply is as described, and each described status and media type really occurs', async () => {
  for (const exchanges of [successes, refusals, guards, upstream, notifications, outages]) await exchanges();
  expect({ faults: recorder.faults, unseen: recorder.unseen }).toEqual({ faults: [], unseen: [] });
});
