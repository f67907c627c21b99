const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { join } = require('node:path');
const { connectAsync } = require('mqtt');
const { MOSQUITTO, openBroker } = require('../../soak/support/broker.js');

const CONTAINER = { 'm2m:cnt': { rn: 'temp', lbl: ['unit:Cel', 'sensor'], mni: 10 } };
const RETRIEVE = { op: 2, to: 'temp', fr: 'Cbench', rvi: '3', pc: { 'm2m:atrl': ['lbl', 'mni'] } };

exports.run = async (bench) => {
  if (!MOSQUITTO) return console.log('  skipped without mosquitto');
  const broker = await openBroker();
  bench.defer(broker.close);
  await bench.serve('--mqtt', broker.url, '--load', bench.jsonFile(CONTAINER));
  const echo = spawn(process.execPath, [join(__dirname, '../mqtt-echo.js'), broker.url, 'echo']);
  bench.defer(() => echo.kill());
  await once(echo.stdout, 'data');

  const client = await connectAsync(broker.url, { protocolVersion: 5 });
  bench.defer(() => client.endAsync(true));
  client.stream.setNoDelay();
  const waiting = new Map();
  client.on('message', (_, payload) => {
    const response = JSON.parse(payload);
    waiting.get(response.rqi)(response);
    waiting.delete(response.rqi);
  });
  await client.subscribeAsync('/oneM2M/resp/Cbench/#', { qos: 1 });

  let requests = 0;
  const ask = (receiver, qos) =>
    new Promise((resolve) => {
      const rqi = `r${++requests}`;
      waiting.set(rqi, resolve);
      client.publish(`/oneM2M/req/Cbench/${receiver}/json`, JSON.stringify({ ...RETRIEVE, rqi }), { qos });
    });
  for (const qos of [0, 1]) {
    await bench.compare(`partial retrieve from the store against a bare echo client, with QoS ${qos}`, {
      async subject() {
        const response = await ask('senml-bridge', qos);
        if (response.pc['m2m:cnt']?.mni !== 10) throw new Error(`the bridge answered ${JSON.stringify(response)}`);
      },
      baseline: () => ask('echo', qos),
      atLeast: 0.5,
      clients: 16,
    });
  }
};
