const { registerApplication } = require('../application.js');
const { realContainer } = require('../container.js');
const { median } = require('../harness.js');

const WARM_UP_PAIRS = 3000;
const PAIRS = 2000;

exports.needs = ['CSE_URL'];

exports.run = async (bench) => {
  const { full, partial } = await realContainer(bench, await registerApplication(bench));
  const through = await partial(await bench.serve('--cse', process.env.CSE_URL));
  const pairs = [];
  while (pairs.length < WARM_UP_PAIRS + PAIRS) pairs.push([await timeOf(through), await timeOf(full)]);
  const [own, direct] = [0, 1].map((side) => median(pairs.slice(WARM_UP_PAIRS).map((pair) => pair[side])));
  const result = `${own.toFixed(2)} ms against ${direct.toFixed(2)} ms, ${(own - direct).toFixed(2)} ms more`;
  bench.report(
    'median of an uncached partial retrieve against the full one from the CSE',
    result,
    'under 1 ms more',
    own - direct < 1,
  );
};

async function timeOf(operation) {
  const start = performance.now();
  await operation();
  return performance.now() - start;
}
