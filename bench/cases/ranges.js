const assert = require('node:assert/strict');
const { cleanUp } = require('../../soak/support/cleanup.js');
const { filledStore } = require('../senml.js');

/** The flags for a new, empty store of each kind. */
const STORES = {
  LMDB: () => [],
  memory: () => ['--data', ':memory:'],
  PostgreSQL: async () => ['--data', (await require('../../soak/support/cluster.js').startCluster()).url],
};

const recordAt = (index) => ({ n: 'site/meter/power', t: 1_700_000_000 + index, v: index });
const lastTen = (store) => async () => {
  const records = await store.get('/site/meter?last=10');
  assert.deepEqual([records.length, records.at(-1).v], [10, store.size - 1]);
};

exports.run = async (bench) => {
  bench.defer(cleanUp);
  for (const [name, argsOf] of Object.entries(STORES)) {
    const fill = async (size) => filledStore(bench, size, recordAt, await argsOf());
    const [long, short] = [await fill(1_000_000), await fill(1000)];
    await bench.compare(`last=10 of 1,000,000 against of 1,000 in ${name}`, {
      subject: lastTen(long),
      baseline: lastTen(short),
      atLeast: 0.5,
    });
  }
};
