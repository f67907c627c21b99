const assert = require('node:assert/strict');
const { registerApplication } = require('../application.js');

exports.needs = ['CSE_URL'];

exports.run = async (bench) => {
  const { cse, ae, headers, create } = await registerApplication(bench);
  const bridge = await bench.serve('--cse', process.env.CSE_URL);
  const attributes = { lbl: ['sensor'], mni: 10 };
  await create(ae, 3, { 'm2m:cnt': { rn: 'temp', ...attributes } });

  await bench.compare('partial through the bridge against full from the CSE', {
    subject: async () =>
      assert.deepEqual(await bridge('GET', `${ae}/temp?atrl=lbl+mni`, headers()), { 'm2m:cnt': attributes }),
    baseline: async () => assert.equal((await cse('GET', `${ae}/temp`, headers()))['m2m:cnt'].rn, 'temp'),
    atLeast: 0.8,
    clients: 8,
  });
};
