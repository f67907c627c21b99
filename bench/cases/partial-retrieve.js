const { registerApplication } = require('../application.js');
const { realContainer } = require('../container.js');

const CLIENTS = 8;

exports.needs = ['CSE_URL'];

exports.run = async (bench) => {
  const application = await registerApplication(bench);
  const bridge = await bench.serve('--cse', process.env.CSE_URL);
  const [partials, fulls] = [[], []];
  for (let client = 0; client < CLIENTS; client++) {
    const { full, partial } = await realContainer(bench, application, `temp${client}`);
    partials.push(await partial(bridge));
    fulls.push(full);
  }
  await bench.compare('partial through the bridge against full from the CSE', {
    subject: oneEach(partials),
    baseline: oneEach(fulls),
    atLeast: 0.8,
    clients: CLIENTS,
  });
};

/** No two callers run the same operation at once, as the bridge would answer both from one request to the CSE. */
function oneEach(operations) {
  return async () => {
    const operation = operations.pop();
    await operation();
    operations.push(operation);
  };
}
