const assert = require('node:assert/strict');
const { filledStore } = require('../senml.js');

const recordAt = (index) => ({ n: 'site/meter/power', t: 1_700_000_000 + index, v: index });
const lastTen = (store) => async () => {
  const records = await store.get('/site/meter?last=10');
  assert.deepEqual([records.length, records.at(-1).v], [10, store.size - 1]);
};

exports.run = async (bench) => {
  const stores = { LMDB: [], memory: ['--data', ':memory:'] };
  for (const [name, args] of Object.entries(stores)) {
    const [long, short] = await Promise.all([1_000_000, 1000].map((size) => filledStore(bench, size, recordAt, args)));
    await bench.compare(`last=10 of 1,000,000 against of 1,000 in ${name}`, {
      subject: lastTen(long),
      baseline: lastTen(short),
      atLeast: 0.5,
    });
  }
};
