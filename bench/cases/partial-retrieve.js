const { registerApplication } = require('../application.js');
const { realContainer } = require('../container.js');

exports.needs = ['CSE_URL'];

exports.run = async (bench) => {
  const { full, partial } = await realContainer(bench, await registerApplication(bench));
  await bench.compare('partial through the bridge against full from the CSE', {
    subject: await partial(await bench.serve('--cse', process.env.CSE_URL)),
    baseline: full,
    atLeast: 0.8,
    clients: 8,
  });
};
