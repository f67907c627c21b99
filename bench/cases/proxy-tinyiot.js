const assert = require('node:assert/strict');
const { registerApplication } = require('../application.js');
const { startBareProxy } = require('../bare.js');
const { PARTIAL, partialRetrieve } = require('../container.js');
const { requestText, wireClient } = require('../wire.js');

/** Far more than there are clients, so that no two reads at a time can share a request. */
const CONTAINERS = 200;

exports.needs = ['TINYIOT_URL'];

exports.run = async (bench) => {
  const url = process.env.TINYIOT_URL;
  const { ae, headers, create } = await registerApplication(bench, url);
  const names = Array.from({ length: CONTAINERS }, (_, index) => `c${index}`);
  for (const rn of names) await create(ae, 3, { 'm2m:cnt': { rn, ...PARTIAL['m2m:cnt'] } });
  const paths = names.map((rn) => `${ae}/${rn}`);
  const texts = paths.map((path) => requestText('GET', path, headers()));

  const fullRetrieve = ({ origin }) => {
    const send = wireClient(bench, origin);
    let count = 0;
    return async () => {
      const index = count++ % CONTAINERS;
      const { status, body } = await send(texts[index]);
      assert.ok(status === 200 && body.includes(`"${names[index]}"`), body);
    };
  };
  const bridge = await bench.serve('--cse', url);
  const common = {
    baseline: fullRetrieve(await startBareProxy(bench, url)),
    atLeast: 0.8,
    clients: 16,
    isBare: true,
  };
  await bench.compare('pass-through against a bare proxy', { ...common, subject: fullRetrieve(bridge) });
  await bench.compare('uncached partial retrieve against a bare proxy', {
    ...common,
    subject: await partialRetrieve(bench, bridge, paths, headers()),
  });
};
