// Two replicas lose PostgreSQL again and again, under patches of a CSE that applies cut requests late. No acknowledged
// patch is lost, and none is served or stays half applied.
const { startCluster } = require('../support/cluster.js');
const { runWithFaults, settings } = require('../support/faults.js');

async function run(given) {
  const cluster = await startCluster();
  let outages = 0;
  async function outage(_, during) {
    await cluster.stop(outages++ % 2 === 0 ? 'immediate' : 'fast');
    await during();
    await cluster.start();
  }
  return runWithFaults({ data: cluster.url, replicas: 2, outage }, given);
}

module.exports = { settings, run };
