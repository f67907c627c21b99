const { startBareProxy } = require('../bare.js');
const { fullRetrieve, partialRetrieve, PATHS, startConstantCse } = require('../container.js');

exports.run = async (bench) => {
  const cse = `${await startConstantCse(bench)}/cse-in`;
  const bridge = await bench.serve('--cse', cse);
  const common = { baseline: await fullRetrieve(bench, await startBareProxy(bench, cse)), clients: 16, isBare: true };
  await bench.compare('pass-through against a bare proxy', {
    ...common,
    subject: await fullRetrieve(bench, bridge),
    atLeast: 0.7,
  });
  await bench.compare('uncached partial retrieve of 5,000 resources in turn against a bare proxy', {
    ...common,
    subject: await partialRetrieve(bench, bridge, PATHS),
    atLeast: 0.5,
  });
};
