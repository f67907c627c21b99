// Every kind of request at a steady pace, with observers that come and go: resident memory levels off, and the
// heap after a collection has no upward slope.
const assert = require('node:assert');
const { setTimeout: sleep } = require('node:timers/promises');
const { CoapClient, METHOD, OPTION, parseTarget, targetOptions, uintOption } = require('../../dist/coap/index.js');
const { contentFormatOf } = require('../../dist/coap/content-formats.js');
const { DEMO, serve } = require('../support/bridge.js');
const { atEnd, tempDirectory } = require('../support/cleanup.js');
const { startSite } = require('../support/cse.js');
const { slopeOf } = require('../support/heap.js');
const { seeded } = require('../support/random.js');

const settings = {
  seconds: 1200,
  perSecond: 60,
  observers: 1000,
  mostMB: 300,
  mostKBPerMinute: 20,
  seed: 8790,
  minutes: 23,
};
const SENSORS = 200;
const MEAN_STAY_MS = 60_000;
/** Long enough for a datagram to be lost three times. */
const PATIENCE_MS = 60_000;
const SAMPLES = 40;
/** The first five minutes of twenty: CoAP remembers each exchange for four. */
const WARM_UP_SAMPLES = 10;
/** How much higher the last third of the samples may reach than those before. */
const LEVEL = 1.1;
const ETCH = 'application/senml-etch+json';
const JSON_TYPE = 'application/json';

/** One function for each transport, which fails unless the request succeeds. */
function clientsOf(bridge, originator) {
  const client = new CoapClient({ limits: { upstreamTimeoutMs: PATIENCE_MS } });
  atEnd(() => client.close());
  const message = (target, ...options) => ({
    host: '127.0.0.1',
    port: bridge.coapPort,
    options: [...targetOptions(parseTarget(target)), ...options],
  });
  return {
    async http(method, target, type, content) {
      const marks = type === ETCH || target.startsWith('/room') ? {} : { 'X-M2M-Origin': originator, 'X-M2M-RI': 'r' };
      const headers = { ...marks, 'X-Request-Id': 'load', ...(type && { 'Content-Type': type }) };
      if (marks['X-M2M-RI']) headers['X-M2M-RVI'] = '3';
      const reply = await fetch(bridge.url + target, { method, headers, body: JSON.stringify(content) });
      const text = await reply.text();
      assert(reply.ok, `${method} ${target} got ${reply.status}: ${text}`);
    },
    async coap(method, target, type, content) {
      const format = type ? [uintOption(OPTION.contentFormat, contentFormatOf(type))] : [];
      const payload = Buffer.from(JSON.stringify(content) ?? '');
      const reply = await client.request({ ...message(target, ...format), method: METHOD[method], payload });
      assert(reply.code.startsWith('2.'), `${method} ${target} got ${reply.code}: ${reply.payload}`);
    },
    async *observeCoap(target, signal) {
      const accept = uintOption(OPTION.accept, contentFormatOf('application/senml+cbor'));
      for await (const { code, observing } of client.observe({ ...message(target, accept), signal })) {
        assert(observing, `a CoAP observation of ${target} ended with ${code}`);
        yield;
      }
    },
  };
}

function requestsOf({ http, coap }, site, random) {
  const number = () => Math.floor(random() * 1e6);
  const names = (count) => Array.from({ length: count }, () => ({ n: `sensors/${number() % SENSORS}/value` }));
  const values = () => names(2).map(({ n }) => ({ n, v: number() }));
  const batch = () => [{ href: '/room/heating', rep: { temperature: 5 + (number() % 25) } }];
  const humidity = `${site.ae}/humidity`;
  return [
    ...[http, coap].flatMap((send) => [
      () => send('GET', '/building/kitchen/temperature/la?atrl=con+ct'),
      () => send('GET', `${site.temp}?atrl=lbl+mni`),
      () => send(send === http ? 'POST' : 'FETCH', '/', ETCH, [...names(10), { n: `${site.temp.slice(1)}/la/con` }]),
      () => send('PATCH', '/sensors', ETCH, values()),
      () => send('GET', '/room?if=oic.if.b'),
      () => send('POST', '/room?if=oic.if.b', JSON_TYPE, batch()),
    ]),
    () => http('PATCH', '/', ETCH, [...values(), { n: `${humidity.slice(1)}/mni`, v: 10 + number() }]),
    () => http('GET', site.temp),
    () => http('PUT', site.temp, JSON_TYPE, { 'm2m:cnt': { lbl: [`label${number()}`] } }),
  ];
}

async function run({ seconds, perSecond, observers, mostMB, mostKBPerMinute, seed }) {
  const random = seeded(seed);
  const pick = (items) => items[Math.floor(random() * items.length)];
  const { cse, site } = await startSite();
  const bridge = await serve(
    ...['--data', tempDirectory(), '--coap-port', '0', '--log', 'info', '--cse', cse.url],
    ...['--originator', site.originator, ...DEMO.flatMap((file) => ['--load', file])],
  );
  const sensors = Array.from({ length: SENSORS }, (_, index) => `/sensors/${index}`);
  const initial = sensors.map((path) => ({ n: `${path.slice(1)}/value`, v: 0 }));
  assert.equal(await bridge.patch('/', initial), 204);
  const clients = clientsOf(bridge, site.originator);
  const requests = requestsOf(clients, site, random);
  const figures = { requests: 0, observations: 0, events: 0, residentMB: [], heapKB: [] };
  const end = Date.now() + seconds * 1000;

  const observe = async (_, index) => {
    await sleep(index * 5);
    while (Date.now() < end) {
      const target = index % 50 === 0 ? pick([site.temp, `${site.ae}/humidity`, '/room/heating']) : pick(sensors);
      const leaving = new AbortController();
      setTimeout(() => leaving.abort(), Math.min(random() * 2 * MEAN_STAY_MS + 1000, end - Date.now() + 1000));
      const events = (index % 3 === 0 ? clients.observeCoap : bridge.observe)(target, leaving.signal);
      figures.observations++;
      try {
        while (!(await events.next()).done) figures.events++;
      } catch (error) {
        if (!leaving.signal.aborted) throw error;
      }
      assert(leaving.signal.aborted, `the bridge ended an observation of ${target}`);
    }
  };
  const ask = async () => {
    for (; Date.now() < end; figures.requests++) await Promise.all([pick(requests)(), sleep(random() * 2000)]);
  };
  const sample = async () => {
    while (figures.residentMB.length < SAMPLES) {
      // By the clock, as a sample from after the load would pull the slope down.
      await sleep(end - ((SAMPLES - figures.residentMB.length) * seconds * 1000) / (SAMPLES + 1) - Date.now());
      figures.residentMB.push(await bridge.residentMB());
      figures.heapKB.push(await bridge.heapKB());
    }
  };
  const many = (length, task) => Array.from({ length }, task);
  await Promise.all([...many(observers, observe), ...many(perSecond, ask), sample()]);

  const { residentMB, heapKB } = figures;
  const third = Math.floor(SAMPLES / 3);
  assert.equal(bridge.faults(), '');
  assert(Math.max(...residentMB) < mostMB, `memory passed ${mostMB} MB: ${residentMB}`);
  const isLevel = Math.max(...residentMB.slice(-third)) <= LEVEL * Math.max(...residentMB.slice(0, -third));
  assert(isLevel, `memory still grows: ${residentMB}`);
  const fit = slopeOf(heapKB.slice(WARM_UP_SAMPLES));
  const [slope, error] = [fit.slope, fit.error].map((perSample) => Math.round((perSample * SAMPLES * 60) / seconds));
  assert(slope - 2 * error <= mostKBPerMinute, `the heap grows by ${slope} ± ${error} kB a minute: ${heapKB}`);
  return { ...figures, residentMB: residentMB.join(' '), heapKB: heapKB.join(' '), kBPerMinute: { slope, error } };
}

module.exports = { settings, run };
