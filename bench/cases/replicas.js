const assert = require('node:assert/strict');
const { setTimeout: sleep } = require('node:timers/promises');
const { cleanUp } = require('../../soak/support/cleanup.js');
const { median, rateOf } = require('../harness.js');

const DELAY_MS = 20;
const CLIENTS_PER_REPLICA = 8;
const MOST_REPLICAS = 3;

exports.run = async (bench) => {
  bench.defer(cleanUp);
  const { url } = await require('../../soak/support/cluster.js').startCluster();
  const { cse, site } = await require('../../soak/support/cse.js').startSite();
  const replicas = [];
  while (replicas.length < MOST_REPLICAS) replicas.push(await bench.serve('--data', url, '--cse', cse.url));
  const containers = Array.from({ length: MOST_REPLICAS * CLIENTS_PER_REPLICA }, (_, index) => `c${index}`);
  for (const rn of containers) await site.container(rn);
  cse.hook((_request, proceed) => sleep(DELAY_MS).then(proceed));

  const headers = { 'Content-Type': 'application/senml-etch+json', 'X-M2M-Origin': site.originator };
  const acknowledged = new Map();
  let mni = 0;
  /** Each client has a container of its own, and each replica the same number of clients. */
  async function patch(client) {
    const [path, v] = [`${site.ae.slice(1)}/${containers[client]}`, ++mni];
    await replicas[Math.floor(client / CLIENTS_PER_REPLICA)]('PATCH', '/', headers, [{ n: `${path}/mni`, v }]);
    acknowledged.set(path, v);
  }
  function rateWith(clients, duration) {
    const idle = Array.from({ length: clients }, (_, client) => client);
    const operation = async (client = idle.pop()) => patch(client).then(() => idle.push(client));
    return rateOf(operation, clients, duration);
  }

  await rateWith(containers.length, 3000);
  const rates = [[], [], []];
  for (let turn = 0; turn < 3; turn++)
    for (const [index, own] of rates.entries()) own.push(await rateWith((index + 1) * CLIENTS_PER_REPLICA, 1500));
  const [one, ...more] = rates.map(median);
  for (const [index, rate] of more.entries()) {
    const [count, ratio] = [index + 2, rate / one];
    bench.report(
      `patches of a CSE with ${DELAY_MS} ms of delay, ${count} replicas against one, ${CLIENTS_PER_REPLICA} clients each`,
      `${Math.round(rate)}/s against ${Math.round(one)}/s, ratio ${ratio.toFixed(2)}`,
      (0.75 * count).toFixed(2),
      ratio >= 0.75 * count,
    );
  }
  for (const [path, v] of acknowledged) assert.equal(cse.resources.find(path).resource.attributes.mni, v);
};
