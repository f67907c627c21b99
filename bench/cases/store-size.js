const assert = require('node:assert/strict');
const { filledStore } = require('../senml.js');

const recordAt = (index) => ({ n: `site/d${Math.floor(index / 10)}/a${index % 10}`, v: index });

/** Ten different records, from all over the store. */
function sample({ size }) {
  return Array.from({ length: 10 }, (_, tenth) => recordAt(Math.floor(((tenth + Math.random()) * size) / 10)));
}

const valuesOf = (records) => new Set(records.map(({ v }) => v));
const fetchTen = (store) => async () => {
  const records = sample(store);
  assert.deepEqual(valuesOf(await store.fetch(records.map(({ n }) => ({ n })))), valuesOf(records));
};
const patchTen = (store) => () => store.patch(sample(store).map(({ n }) => ({ n, v: Math.random() })));

exports.run = async (bench) => {
  const [large, small] = await Promise.all([1_000_000, 100_000].map((size) => filledStore(bench, size, recordAt)));
  for (const [title, on] of [
    ['Fetch of 10 names', fetchTen],
    ['Patch of 10 records', patchTen],
  ]) {
    await bench.compare(`${title} in 1,000,000 against 100,000`, {
      subject: on(large),
      baseline: on(small),
      atLeast: 0.5,
    });
  }
};
