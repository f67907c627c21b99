// The kinds of observation. Each starts its source of values, and resolves to `change(v)`, to `observe(onEvent)`, which
// rejects if the observation ends, and to `heapKB()` of the bridge. Observers only count, to leave the CPU to the bridge.
const assert = require('node:assert');
const { once } = require('node:events');
const { writeFileSync } = require('node:fs');
const { request } = require('node:http');
const { join } = require('node:path');
const { contentFormatOf } = require('../../dist/coap/content-formats.js');
const { CoapClient, METHOD, OPTION, parseTarget, targetOptions, uintOption } = require('../../dist/coap/index.js');
const { DEMO, serve } = require('./bridge.js');
const { atEnd, tempDirectory } = require('./cleanup.js');
const { startCluster } = require('./cluster.js');
const { refusal, startDevice, startSite } = require('./cse.js');
const { heapKB } = require('./heap.js');

const ETCH = 'application/senml-etch+json';
const NAME = 'sensors/a/value';

function serveWith(config) {
  const file = join(tempDirectory(), 'config.json');
  writeFileSync(file, JSON.stringify(config));
  return serve('--config', file, '--coap-port', '0');
}

function overHttp(bridge, target, pack) {
  const headers = { Accept: 'text/event-stream', ...(pack && { 'Content-Type': ETCH }) };
  return async (onEvent) => {
    const outgoing = request(bridge.url + target, { method: pack ? 'POST' : 'GET', headers, agent: false });
    const [reply] = await once(outgoing.end(JSON.stringify(pack)), 'response');
    assert.equal(reply.statusCode, 200);
    await once(
      reply.on('data', (bytes) => bytes.includes('data: ') && onEvent()),
      'end',
    );
    assert.fail('a stream ended');
  };
}

function overCoap(bridge, target, pack) {
  const client = new CoapClient();
  atEnd(() => client.close());
  const format = pack ? [uintOption(OPTION.contentFormat, contentFormatOf(ETCH))] : [];
  const message = {
    ...{ host: '127.0.0.1', port: bridge.coapPort, options: [...targetOptions(parseTarget(target)), ...format] },
    ...(pack && { method: METHOD.FETCH, payload: Buffer.from(JSON.stringify(pack)) }),
  };
  return async (onEvent) => {
    for await (const { observing } of client.observe(message)) if (observing) onEvent();
    assert.fail('a CoAP observation ended');
  };
}

async function local(transport, target, { pack, record = (v) => ({ n: NAME, v }), data = tempDirectory() } = {}) {
  const bridge = await serveWith({ data, load: DEMO });
  const change = async (v) => assert.equal(await bridge.patch('/', [record(v)]), 204);
  return { change, observe: transport(bridge, target, pack), heapKB: bridge.heapKB };
}

async function ofCse({ isPolled }) {
  const { cse, site } = await startSite();
  if (isPolled) cse.hook(({ ty }, proceed) => (ty === 23 ? refusal(4103, 'no subscriptions') : proceed()));
  const bridge = await serveWith({ data: tempDirectory(), cse: cse.url, originator: site.originator });
  // A write through the bridge makes it poll at once.
  const throughBridge = async (v) =>
    assert.equal(await bridge.patch('/', [{ n: `${site.temp.slice(1)}/mni`, v: v + 10 }]), 204);
  const change = isPolled ? throughBridge : (v) => site.owner.update(site.temp, { 'm2m:cnt': { mni: v + 10 } });
  return { change, observe: overHttp(bridge, `${site.temp}?atrl=mni`), heapKB: bridge.heapKB };
}

async function ofDevice() {
  const device = await startDevice();
  const bridge = await serveWith({ data: tempDirectory(), ocf: { hall: device.url } });
  const change = (v) => (device.takeRequests(), device.set('/dimmer', { dimmingSetting: v % 100 }));
  // The bridge remembers each notification for 247 s, to know a duplicate (RFC 7252, section 4.5).
  return { change, observe: overHttp(bridge, '/hall/dimmer'), heapKB: bridge.heapKB, kBPerChange: 0.25 };
}

async function inProcess() {
  const { engine, close } = await require('../../dist/index.js').createBridge({ data: tempDirectory() });
  atEnd(close);
  async function observe(onEvent) {
    for (const watch = engine.watch('/sensors/a'); !(await watch.next()).done;) onEvent();
    assert.fail('a watch ended');
  }
  return { change: (v) => engine.patch('/', [{ n: NAME, v }]), observe, heapKB };
}

const label = (v) => ({ n: 'building/kitchen/temperature/lbl', vs: `label${v}` });
const heating = (v) => ({ n: 'room/heating/temperature', v: 5 + (v % 20) });

const KINDS = {
  stream: () => local(overHttp, '/sensors/a'),
  streamOfFetch: () => local(overHttp, '/', { pack: [{ n: NAME }] }),
  coap: () => local(overCoap, '/sensors/a'),
  coapFetch: () => local(overCoap, '/', { pack: [{ n: NAME }] }),
  partialRetrieve: () => local(overHttp, '/building/kitchen/temperature?atrl=lbl', { record: label }),
  ocfBatch: () => local(overHttp, '/room?if=oic.if.b', { record: heating }),
  postgres: async () => local(overHttp, '/sensors/a', { data: (await startCluster()).url }),
  cseSubscription: () => ofCse({ isPolled: false }),
  csePoll: () => ofCse({ isPolled: true }),
  device: ofDevice,
  engine: inProcess,
};

module.exports = { KINDS };
