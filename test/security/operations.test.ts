import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect } from 'node:net';
import { startBridge } from '../support/bridge.js';
import { closeAfterTest, tempFile } from '../support/cleanup.js';
import { serveCli } from '../support/cli.js';
import { buildSite } from '../support/cse-site.js';
import { coapClientOf, eventually, openEvents } from '../support/live.js';
import { application } from '../support/onem2m.js';
import { withToken } from '../support/security.js';
import { startCse } from '../support/stand-in-cse/index.js';
import { startDevice } from '../support/stand-in-device.js';

const A = { n: 'd/a', v: 1 };
const start = (options = {}) => startBridge({ load: [tempFile([A])], ...options });

/** A CSE that holds its answers about the site until `release`. What a bridge asks as it starts is answered. */
async function slowCse() {
  const cse = await startCse();
  const site = await buildSite(cse.url, 'CAdmin');
  const { promise, resolve: release } = deferred();
  const held = [];
  cse.hook((request, proceed) =>
    request.to.startsWith(site.ae.slice(1)) ? (held.push(request), promise.then(() => proceed())) : proceed(),
  );
  const holds = (count) => eventually(() => expect(held).toHaveLength(count));
  return { cse, site, release, holds };
}

function deferred() {
  let resolve;
  return { promise: new Promise((settle) => (resolve = settle)), resolve };
}

async function openSocket({ http }, text = '') {
  const socket = connect(new URL(http).port, '127.0.0.1');
  closeAfterTest({ close: () => socket.destroy() });
  await once(socket, 'connect');
  socket.write(text);
  return socket;
}

const answerOf = async (socket) => Buffer.concat(await socket.toArray()).toString();
const patchHead = (length) =>
  `PATCH /d HTTP/1.1\r\nHost: x\r\nContent-Type: application/senml-etch+json\r\nContent-Length: ${length}\r\n\r\n`;

describe('the log', () => {
  test('has a JSON line for each request, with its ID, and no secret or forged line', async () => {
    const { token, headers, settings } = withToken({ d: 'read' }, { token: { env: 'TOKEN' } });
    const config = tempFile({ load: [tempFile([A])], principals: { reader: settings } });
    const bridge = await serveCli(['--config', config], { env: { TOKEN: token } });
    await bridge.send('/d?atrl=a&tids=query-secret', { headers: { ...headers, 'X-M2M-RI': 'r1' } });
    await bridge.patch('/d', [{ n: 'd/a\n{"level":"error"}', v: 1 }], { ...headers, 'X-Request-Id': 'r2' });
    const refused = await bridge.get('/d', { Authorization: 'Bearer wrong-secret' });
    await bridge.stop();

    expect(
      bridge.output.stderr
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line)),
    ).toMatchObject([
      {
        level: 'info',
        requestId: 'r1',
        principal: 'reader',
        method: 'GET',
        path: '/d',
        status: 200,
        caller: '127.0.0.1',
      },
      { requestId: 'r2', status: 422, reason: expect.stringContaining('record 1') },
      { requestId: refused.headers['x-request-id'], status: 401 },
    ]);
    expect(bridge.output.stderr).not.toMatch(new RegExp(`${token}|secret`));
  });
});

describe('health and metrics', () => {
  test('tell the store from each upstream', async () => {
    const [cse, device] = [await startCse(), await startDevice()];
    const bridge = await start({ cse: cse.url, ocf: { hall: device.url } });
    await cse.close();
    expect(await bridge.send('/.bridge/health')).toMatchObject({
      status: 200,
      json: {
        status: 'degraded',
        store: { status: 'ok' },
        upstreams: {
          'cse-in': { status: 'down', reason: expect.stringContaining('cannot reach the CSE') },
          hall: { status: 'ok' },
        },
      },
    });
    const { text } = await bridge.send('/.bridge/metrics');
    expect(text.split('\n')).toEqual(
      expect.arrayContaining(['senml_bridge_upstream_up{name="cse-in"} 0', 'senml_bridge_upstream_up{name="hall"} 1']),
    );
  });

  test('count requests by transport and status, and observers', async () => {
    const bridge = await start();
    await Promise.all([
      bridge.get('/d'),
      bridge.get('/none'),
      coapClientOf(bridge.urls.coap).request('GET', '/d'),
      openEvents(bridge.urls.http, '/d'),
    ]);
    expect((await bridge.send('/.bridge/metrics')).text.split('\n')).toEqual(
      expect.arrayContaining([
        'senml_bridge_requests_total{transport="http",status="200"} 2',
        'senml_bridge_requests_total{transport="http",status="404"} 1',
        'senml_bridge_requests_total{transport="coap",status="2.05"} 1',
        'senml_bridge_request_duration_seconds_count{transport="http"} 3',
        'senml_bridge_observers 1',
      ]),
    );
  });
});

test('a shutdown finishes the requests in flight, ends the observations and takes no more', async () => {
  const { cse, site, release, holds } = await slowCse();
  const bridge = await serveCli(['--cse', cse.url, '--originator', site.originator, '--load', tempFile([A])]);
  const events = await openEvents(bridge.url, '/d');
  await Promise.all([events.next(), openSocket({ http: bridge.url })]);
  const inFlight = [
    bridge.patch('/', [
      { n: `${site.temp.slice(1)}/mni`, v: 5 },
      { ...A, v: 2 },
    ]),
    application(bridge.url, site.originator).retrieve(site.ae),
  ];
  await holds(2);
  const exited = bridge.stop();
  expect(await events.next()).toBeUndefined();
  await expect(bridge.get('/d')).rejects.toThrow(/ECONN/);
  release();
  expect([(await Promise.all(inFlight)).map(({ status }) => status), await exited]).toEqual([[204, 200], 0]);
});

describe('overload', () => {
  test('a caller past its rate gets 429 or 4.29, and another does not', async () => {
    const [one, other] = [withToken({ d: 'read' }), withToken({ d: 'read' })];
    const principals = { one: one.settings, other: other.settings, anonymous: { rules: { d: 'read' } } };
    const bridge = await start({ principals, limits: { requestsPerSecond: 2 } });
    const burst = (request) => Promise.all(Array.from({ length: 20 }, request));
    const refusal = {
      status: 429,
      headers: expect.objectContaining({ 'retry-after': '1' }),
      text: expect.stringContaining('limits.requestsPerSecond'),
    };
    expect(await burst(() => bridge.get('/d', one.headers))).toContainEqual(expect.objectContaining(refusal));
    expect((await bridge.get('/d', other.headers)).status).toBe(200);
    expect(
      (await burst(() => bridge.get('/d', { Authorization: 'Bearer guess' }))).map(({ status }) => status),
    ).toContain(429);
    const coap = coapClientOf(bridge.urls.coap);
    expect((await burst(() => coap.request('GET', '/d'))).map(({ code }) => code)).toContain('4.29');
  });

  test('a connection past the limit gets 503, which is counted, until one closes', async () => {
    const bridge = await start({ limits: { httpConnections: 2 } });
    const [idle] = [await openSocket(bridge.urls), await openSocket(bridge.urls)];
    expect(await bridge.get('/d')).toMatchObject({
      status: 503,
      text: expect.stringContaining('limits.httpConnections'),
    });
    idle.destroy();
    await eventually(async () => expect((await bridge.send('/.bridge/metrics')).text).toMatch(/"http",status="503"/));
  });

  test.each([
    ['nothing', ''],
    ['half of its headers', 'GET /d HTTP/1.1\r\nHost'],
    ['half of its body', `${patchHead(100)}[`],
  ])('a client that sends %s is cut off with 503', async (_what, text) => {
    const bridge = await start({ limits: { httpTimeoutMs: 200 } });
    expect(await answerOf(await openSocket(bridge.urls, text))).toMatch(/^HTTP\/1.1 503 .*limits.httpTimeoutMs/s);
    expect((await bridge.send('/.bridge/metrics')).text).toMatch(/"http",status="503"/);
  });

  test('an event stream outlives that time-out', async () => {
    const bridge = await start({ limits: { httpTimeoutMs: 100 } });
    const events = await openEvents(bridge.urls.http, '/d');
    await Promise.all([events.next(), answerOf(await openSocket(bridge.urls, 'GET'))]);
    await bridge.engine.patch('/', [{ ...A, v: 2 }]);
    expect((await events.next()).records).toEqual([{ ...A, v: 2 }]);
  });

  test('large bodies share one allowance, which small ones do not need', async () => {
    const bridge = await start({ limits: { httpBufferBytes: 100_000 } });
    const large = [{ n: 'd/text', vs: 'x'.repeat(60_000) }];
    const hog = await openSocket(bridge.urls, patchHead(200_000) + ' '.repeat(100_000));
    await eventually(async () => expect((await bridge.patch('/d', large)).text).toContain('limits.httpBufferBytes'));
    expect((await bridge.patch('/d', [A])).status).toBe(204);
    hog.destroy();
    await eventually(async () => expect((await bridge.patch('/d', large)).status).toBe(204));
  });

  test('requests past the queue of a slow CSE get 503 at once, and local ones are served', async () => {
    const { cse, site, release, holds } = await slowCse();
    const bridge = await start({ cse: cse.url, originator: site.originator, limits: { upstreamQueue: 2 } });
    const app = application(bridge.urls.http, site.originator);
    const waiting = [app.retrieve(site.temp), bridge.get(site.ae)];
    await holds(2);
    const refused = await Promise.all([
      app.retrieve(site.ae),
      app.retrieve(`${site.ae}?atrl=rn`),
      bridge.patch('/', [{ n: `${site.temp.slice(1)}/mni`, v: 5 }]),
    ]);
    expect(refused.map(({ status, text }) => [status, text.includes('limits.upstreamQueue')])).toEqual(
      refused.map(() => [503, true]),
    );
    expect((await bridge.get('/d')).records).toEqual([A]);
    release();
    expect((await Promise.all(waiting)).map(({ status }) => status)).toEqual([200, 200]);
  });

  test('with addresses verified, a small CoAP request from a stranger draws no large reply', async () => {
    const bridge = await startBridge({ load: [tempFile([{ n: 'd/a', vs: 'x'.repeat(900) }])], verifyAddresses: true });
    const socket = closeAfterTest(createSocket('udp4'));
    socket.send(Buffer.from('40010001b164', 'hex'), Number(new URL(bridge.urls.coap).port), '127.0.0.1');
    const [reply] = await once(socket, 'message');
    expect([reply[1], reply.length < 74]).toEqual([0x81, true]);
    expect((await coapClientOf(bridge.urls.coap).request('GET', '/d')).records[0].vs).toHaveLength(900);
  });
});
