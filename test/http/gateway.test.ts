import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatTimestamp } from '../../src/translators/onem2m/timestamp.js';
import { startBridge } from '../support/bridge.js';
import { holdNext } from '../support/cse-live.js';
import { buildSite } from '../support/cse-site.js';
import { eventually, openEvents } from '../support/live.js';
import { application } from '../support/onem2m.js';
import { ROUTES, sendBy } from '../support/routes.js';
import { DROP, HANG, refusal, startCse } from '../support/stand-in-cse/index.js';
import { subscriptionsIn } from '../support/stand-in-cse/subscriptions.js';

const KEY = { Authorization: 'Basic a2V5', Cookie: 'session=1', 'X-Api-Key': 'k' };
const CHALLENGE = { status: 401, headers: { 'WWW-Authenticate': 'Basic realm="cse"' }, body: '<html>' };

const MOUNTS = {
  default: (url) => ({ cse: url }),
  named: (url) => ({ cses: { north: url } }),
  ruled: (url, { ae, originator }) => ({
    cse: url,
    principals: { anonymous: { originator, rules: { [ae]: 'read-write' } } },
  }),
};

async function start(options = {}, mount = 'default') {
  const cse = await startCse();
  const site = await buildSite(cse.url, 'CAdmin');
  const bridge = await startBridge({ ...MOUNTS[mount](cse.url, site), coapPort: null, ...options });
  const temp = mount === 'named' ? site.temp.replace('/cse-in', '/north') : site.temp;
  if (mount === 'named') await eventually(async () => expect((await bridge.send('/.bridge/health')).status).toBe(200));
  cse.requests.length = 0;
  return {
    ...{ cse, site, bridge, temp },
    app: application(bridge.urls.http, site.originator),
    by: (route, headers = {}) => sendBy(route, bridge.urls.http, temp, site.originator, headers),
    demandKey: () => cse.hook(({ headers }, proceed) => (headers['x-api-key'] === 'k' ? proceed() : CHALLENGE)),
  };
}

describe.each(Object.keys(MOUNTS))('on the %s CSE', (mount) => {
  test.each(ROUTES)("%s takes the caller's headers and release upstream, from the first contact on", async (route) => {
    const { cse, by, demandKey } = await start({}, mount);
    demandKey();
    const hops = { Via: '1.1 edge', 'X-Forwarded-For': '198.51.100.7', Connection: 'close, x-hop', 'X-Hop': '1' };
    expect((await by(route, { ...KEY, ...hops, 'X-M2M-RVI': '4' })).status).toBeLessThan(300);
    expect(cse.requests).not.toEqual([]);
    for (const { headers } of cse.requests) {
      expect(headers).toMatchObject({ authorization: 'Basic a2V5', cookie: 'session=1', 'x-m2m-rvi': '4' });
      expect(headers).toMatchObject({
        via: '1.1 edge, 1.1 senml-bridge',
        'x-forwarded-for': '198.51.100.7, 127.0.0.1',
      });
      expect(headers).not.toHaveProperty('x-hop');
    }
  });

  test.each([
    [401, { 'www-authenticate': 'Basic realm="cse"' }],
    [403, {}],
    [429, { 'retry-after': '17' }],
    [502, {}],
    [503, { 'retry-after': '120' }],
    [504, {}],
  ])("a gateway's %d keeps its meaning on every route", async (status, headers) => {
    const { cse, by } = await start({}, mount);
    cse.hook(() => ({ status, headers, body: '<html>' }));
    for (const route of ROUTES) expect({ route, ...(await by(route)) }).toMatchObject({ route, status, headers });
  });

  test.each(ROUTES)('%s that has expired is not sent', async (route) => {
    const { cse, by } = await start({}, mount);
    for (const time of ['-1', formatTimestamp(Date.now() / 1000 - 5)])
      expect(await by(route, { 'X-M2M-RET': time })).toMatchObject({ status: 504 });
    expect(cse.requests).toEqual([]);
  });
});

describe("a caller's headers", () => {
  test('keep cached reads apart, unless they only trace the request', async () => {
    const { cse, by, demandKey } = await start({ cache: { maxAgeMs: 600_000 } });
    demandKey();
    await by('a partial retrieve', { ...KEY, traceparent: '1', 'X-Request-Id': '1' });
    cse.requests.length = 0;
    expect((await by('a partial retrieve', { ...KEY, traceparent: '2', 'X-Request-Id': '2' })).status).toBe(200);
    expect(cse.requests).toEqual([]);
    expect((await by('a partial retrieve', { ...KEY, 'X-Api-Key': 'other' })).status).toBe(401);
  });

  test('go with its subscription, and with the reads of its observation', async () => {
    const { cse, site, bridge, temp, demandKey } = await start();
    demandKey();
    const observe = (headers) =>
      openEvents(bridge.urls.http, `${temp}?atrl=mni`, { headers: { 'X-M2M-Origin': site.originator, ...headers } });
    const events = await observe({ ...KEY, 'X-M2M-RET': '300' });
    await events.next();
    await eventually(() => expect(subscriptionsIn(cse.resources)).toHaveLength(1));
    expect((await observe({})).status).toBe(401);
    await sleep(300);
    await site.owner.update(site.temp, { 'm2m:cnt': { mni: 3 } }, KEY);
    expect((await events.next()).json).toEqual({ 'm2m:cnt': { mni: 3 } });
    events.close();
    await eventually(() => expect(subscriptionsIn(cse.resources)).toEqual([]));
  });

  test('go with the undo of its patch, which outlasts the expiry', async () => {
    const { cse, site, bridge, temp, demandKey } = await start();
    let writes = 0;
    cse.hook(async ({ method }, proceed) => {
      if (method !== 'PUT' || ++writes !== 2) return proceed();
      await sleep(2000);
      return refusal(4103, 'no');
    });
    demandKey();
    const pack = [temp, `${site.ae}/humidity`].map((path) => ({ n: `${path.slice(1)}/mni`, v: 5 }));
    const reply = await bridge.patch('/', pack, { ...KEY, 'X-M2M-Origin': site.originator, 'X-M2M-RET': '1900' });
    expect([reply.status, writes]).toEqual([403, 3]);
    expect((await site.owner.retrieve(site.temp, KEY)).json['m2m:cnt'].mni).toBe(10);
  });

  test("come back with a gateway's cookie, which no other caller gets", async () => {
    const { cse, by } = await start({ cache: { maxAgeMs: 600_000 } });
    const headers = { 'X-M2M-RSC': '2000', 'Set-Cookie': 'route=a' };
    cse.hook(async (_request, proceed) => ({ status: 200, headers, body: JSON.stringify((await proceed()).pc) }));
    expect((await by('a partial retrieve')).headers['set-cookie']).toEqual(['route=a']);
    expect((await by('a partial retrieve')).headers['set-cookie']).toBeUndefined();
  });
});

test("a gateway's redirect of a translated request is a failure that names its target", async () => {
  const { cse, by } = await start();
  cse.hook(() => ({ status: 302, headers: { Location: 'https://example.net/login' } }));
  expect(await by('a patch')).toMatchObject({ status: 502, text: expect.stringContaining('example.net/login') });
  expect((await by('a forwarded RETRIEVE')).status).toBe(302);
});

test.each([
  [200, '<html>Sign in</html>'],
  [200, '{"ok":true}'],
  [204, ''],
])("a gateway's own %i with the body %j is not the success of a request", async (status, body) => {
  const { cse, site, bridge, temp, by } = await start();
  await by('a partial retrieve');
  cse.hook(() => ({ status, body }));
  const update = { op: 3, to: temp.slice(1), fr: site.originator, pc: { 'm2m:cnt': { mni: 7 } } };
  const headers = { 'Content-Type': 'application/json' };
  const replies = [
    bridge.send('/.bridge/primitive', { method: 'POST', headers, body: update }),
    by('a partial retrieve'),
  ];
  expect((await Promise.all(replies)).map((reply) => reply.status)).toEqual([502, 502]);
});

test('oneM2M content is a success, also if a gateway has dropped the X-M2M headers', async () => {
  const { cse, by } = await start();
  cse.hook(async (_request, proceed) => ({ status: 200, body: JSON.stringify((await proceed()).pc) }));
  expect((await by('a partial retrieve')).rsc).toBe(2000);
});

describe('a connection that the CSE closes', () => {
  async function dropping(times, route) {
    const { cse, by } = await start();
    await by('a partial retrieve');
    cse.requests.length = 0;
    cse.hook((_request, proceed) => (times-- > 0 ? DROP : proceed()));
    return [(await by(route)).status, cse.requests.length];
  }

  test.each(['a forwarded RETRIEVE', 'a partial retrieve'])('has %s sent once more', async (route) => {
    expect(await dropping(1, route)).toEqual([200, 2]);
    expect(await dropping(2, route)).toEqual([502, 2]);
  });

  test('has no write sent again', async () => {
    expect(await dropping(1, 'a forwarded UPDATE')).toEqual([502, 1]);
  });
});

describe('a client that shuts its side of the connection', () => {
  const head = (line, { originator }, more = '') =>
    `${line} HTTP/1.1\r\nHost: bridge\r\nX-M2M-Origin: ${originator}\r\nX-M2M-RI: 1\r\nX-M2M-RVI: 3\r\n${more}\r\n`;
  const dial = ({ urls }) => connect({ port: Number(new URL(urls.http).port), host: '127.0.0.1', allowHalfOpen: true });

  test.each(['', '?atrl=mni', '?rcn=4&lvl=1'])('gets the reply to GET …%s, before or while it waits', async (query) => {
    const { cse, site, bridge, temp } = await start();
    expect(await text(dial(bridge).end(head(`GET ${temp}${query}`, site)))).toMatch(/HTTP\/1.1 200 .*"mni":10/s);

    const held = holdNext(cse, () => true);
    const client = dial(bridge);
    client.write(head(`GET ${temp}${query}`, site));
    await held.arrived;
    await once(client.end(), 'finish');
    await bridge.send('/.bridge/metrics');
    held.release();
    expect(await text(client)).toMatch(/HTTP\/1.1 200 .*"mni":10/s);
  });

  test('is told from one that has left a long poll, which must not swallow a message', async () => {
    const { cse, site, bridge } = await start();
    const held = holdNext(cse, () => true);
    const client = dial(bridge);
    client.write(head(`GET ${site.ae}/pch/pcu`, site));
    await held.arrived;
    client.destroy();
    await eventually(async () => expect((await bridge.send('/.bridge/metrics')).text).toContain('status="502"'));
  });
});

describe("a request's times", () => {
  const SLOW = { limits: { upstreamTimeoutMs: 300 } };
  const slowly = (cse) => cse.hook((_request, proceed) => sleep(1500).then(() => proceed()));

  test.each(['a forwarded UPDATE', 'a partial retrieve', 'a primitive'])('set the wait for %s', async (route) => {
    const { cse, by } = await start(SLOW);
    await by('a partial retrieve', { 'X-M2M-RET': '20000' });
    slowly(cse);
    const replies = await Promise.all(
      [{}, { 'X-M2M-RET': '20000' }, { 'X-M2M-OET': '20000' }].map((at) => by(route, at)),
    );
    expect(replies.map(({ status }) => status)).toEqual([504, 200, 200]);
  });

  test('end the wait early, and stretch it no further than the limit', async () => {
    const early = await start({ limits: { upstreamTimeoutMs: 600_000 } });
    early.cse.hook(() => HANG);
    expect((await early.by('a partial retrieve', { 'X-M2M-RET': '200' })).text).toContain('Request Expiration');

    const { cse, by } = await start({ limits: { upstreamTimeoutMs: 100, upstreamWaitMs: 200 } });
    cse.hook(() => HANG);
    expect((await by('a forwarded UPDATE', { 'X-M2M-OET': '600000' })).text).toContain('upstreamWaitMs');
    expect(cse.requests).toEqual([]);
    expect((await by('a forwarded UPDATE', { 'X-M2M-RET': '600000' })).text).toContain('upstreamWaitMs');
  });

  test('do not let a deferred retrieve hold up a patch', async () => {
    const { cse, by } = await start();
    await by('a partial retrieve');
    const held = holdNext(cse, ({ headers }) => 'x-m2m-oet' in headers);
    const deferred = by('a partial retrieve', { 'X-M2M-OET': '300000' });
    await held.arrived;
    expect((await by('a patch')).status).toBe(204);
    held.release();
    expect((await deferred).status).toBe(200);
  });

  test('hold for the local store too, and are refused by name where they cannot', async () => {
    const bridge = await startBridge();
    const patch = async (headers) => (await bridge.patch('/', [{ n: 'a/b', v: 1 }], headers)).status;
    const times = [{ 'X-M2M-RET': '-1' }, { 'X-M2M-RET': 'soon' }, { 'X-M2M-OET': '60000' }];
    expect(await Promise.all(times.map(patch))).toEqual([504, 400, 501]);
    expect((await bridge.get('/a')).status).toBe(404);
  });

  test.each(['default', 'ruled'])('long polls of the %s CSE are neither cut nor queued', async (mount) => {
    const { cse, site, app, by } = await start({ limits: { upstreamTimeoutMs: 1000, upstreamQueue: 1 } }, mount);
    await by('a partial retrieve');
    const { promise, resolve } = withResolver();
    cse.hook(({ to }, proceed) => (to.endsWith('/pcu') ? promise : proceed()));
    const pcu = `${site.ae}/pch/pcu`;
    const polls = [];
    for (const poll of [() => app.retrieve(pcu), () => app.retrieve(pcu)]) {
      polls.push(poll());
      await eventually(() => expect(cse.requests.filter(({ to }) => to.endsWith('/pcu'))).toHaveLength(polls.length));
    }
    expect((await by('a forwarded RETRIEVE')).status).toBe(200);
    await sleep(2100);
    resolve({ rsc: 2000, pc: { 'm2m:rqp': { op: 5 } } });
    expect((await Promise.all(polls)).map(({ json }) => json)).toEqual(Array(2).fill({ 'm2m:rqp': { op: 5 } }));
  });
});

function withResolver() {
  let resolve;
  return { promise: new Promise((each) => (resolve = each)), resolve };
}
