// `npm run bench` runs every case, and `npm run bench -- NAME...` those that are named.
const { runCase } = require('./harness.js');

const CASES = {
  'store-size': require('./cases/store-size.js'),
  history: require('./cases/history.js'),
  ranges: require('./cases/ranges.js'),
  readings: require('./cases/readings.js'),
  batch: require('./cases/batch.js'),
  'partial-retrieve': require('./cases/partial-retrieve.js'),
  proxy: require('./cases/proxy.js'),
  'proxy-tinyiot': require('./cases/proxy-tinyiot.js'),
  retrieve: require('./cases/retrieve.js').repeated,
  'retrieve-deferred': require('./cases/retrieve.js').deferred,
  'retrieve-distinct': require('./cases/retrieve.js').distinct,
  'cache-hits': require('./cases/cache-hits.js'),
  tinyiot: require('./cases/tinyiot.js'),
  latency: require('./cases/latency.js'),
  parse: require('./cases/parse.js'),
  patches: require('./cases/patches.js'),
  replicas: require('./cases/replicas.js'),
  fairness: require('./cases/fairness.js'),
  start: require('./cases/start.js'),
  'coap-fetch': require('./cases/coap-fetch.js'),
  'coap-heap': require('./cases/coap-heap.js'),
  'dtls-fetch': require('./cases/dtls-fetch.js'),
  'dtls-memory': require('./cases/dtls-memory.js'),
  mqtt: require('./cases/mqtt.js'),
  latest: require('./cases/latest.js'),
  observers: require('./cases/observers.js'),
};

async function main(names) {
  const unknown = names.find((name) => !Object.hasOwn(CASES, name));
  if (unknown) throw new Error(`there is no case "${unknown}": choose from ${Object.keys(CASES).join(', ')}`);
  for (const name of names.length > 0 ? names : Object.keys(CASES)) await runCase(name, CASES[name]);
}

main(process.argv.slice(2)).catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
