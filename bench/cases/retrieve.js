const { bareTwin } = require('../bare.js');
const { partialRetrieve, serveCached, serveStored, startConstantCse } = require('../container.js');

exports.run = async (bench) => {
  const bridges = {
    'the store': await serveStored(bench),
    'a warm cache': await serveCached(bench, `${await startConstantCse(bench)}/cse-in`),
  };
  for (const [source, bridge] of Object.entries(bridges)) {
    const subject = await partialRetrieve(bench, bridge);
    const baseline = await bareTwin(bench, subject);
    await bench.compare(`partial retrieve from ${source} against bare node:http`, {
      subject,
      baseline,
      atLeast: 0.5,
      clients: 16,
    });
  }
};
