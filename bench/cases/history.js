const assert = require('node:assert/strict');
const { filledStore } = require('../senml.js');

const recordAt = (index) => ({ n: 'site/meter/power', t: 1_700_000_000 + index, v: index });
const append = (store) => () => store.patch([recordAt(store.size++)]);

exports.run = async (bench) => {
  const [long, short] = await Promise.all([200_000, 100].map((size) => filledStore(bench, size, recordAt)));
  // Equal rates, within the noise of a disk's flushes.
  await bench.compare('a timed record after 200,000 against after 100', {
    subject: append(long),
    baseline: append(short),
    atLeast: 0.9,
  });
  for (const store of [long, short]) {
    const { n, t, v } = recordAt(store.size - 1);
    assert.equal((await store.fetch([{ n, t }]))[0].v, v);
  }
};
