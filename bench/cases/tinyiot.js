const { registerApplication } = require('../application.js');
const { partialRetrieve, realContainer, serveCached, serveStored } = require('../container.js');

exports.needs = ['TINYIOT_URL'];

exports.run = async (bench) => {
  const url = process.env.TINYIOT_URL;
  const { full: baseline, partial } = await realContainer(bench, await registerApplication(bench, url));
  const subjects = {
    'the store': await partialRetrieve(bench, await serveStored(bench)),
    'a warm cache': await partial(await serveCached(bench, url)),
  };
  for (const [source, subject] of Object.entries(subjects)) {
    await bench.compare(`partial retrieve from ${source} against tinyIoT's retrieve`, {
      subject,
      baseline,
      atLeast: 3,
      clients: 16,
    });
  }
};
