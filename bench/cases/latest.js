const assert = require('node:assert/strict');
const { registerApplication } = require('../application.js');

const VALUES = Array.from({ length: 100 }, (_, index) => `${index}.5`);

exports.needs = ['CSE_URL'];

exports.run = async (bench) => {
  const { cse, ae, headers, create } = await registerApplication(bench);
  const containers = VALUES.map((_, index) => `${ae}/c${index}`);
  for (const [index, con] of VALUES.entries()) {
    await create(ae, 3, { 'm2m:cnt': { rn: `c${index}` } });
    await create(containers[index], 4, { 'm2m:cin': { con } });
  }
  const mid = containers.map((path) => path.slice(1));
  await create(ae, 9, { 'm2m:grp': { rn: 'all', mt: 3, mnm: mid.length, mid } });

  const pack = mid.map((path) => ({ n: `${path}/la/con` }));
  const types = { 'Content-Type': 'application/senml-etch+json', Accept: 'application/senml+json' };
  const fetchFrom = (bridge) => async () => {
    const records = await bridge('POST', ae, { ...headers(), ...types }, pack);
    assert.deepEqual(
      records.map(({ vs }) => vs),
      VALUES,
    );
  };

  await bench.compare('one uncached Fetch of 100 latest values against the CSE one by one', {
    subject: fetchFrom(await bench.serve('--cse', process.env.CSE_URL)),
    async baseline() {
      for (const [index, path] of containers.entries()) {
        assert.equal((await cse('GET', `${path}/la`, headers()))['m2m:cin'].con, VALUES[index]);
      }
    },
    atLeast: 1,
  });

  const config = bench.jsonFile({ cse: process.env.CSE_URL, cache: { maxAgeMs: 3_600_000 } });
  await bench.compare("the same from a warm cache against the CSE's group", {
    subject: fetchFrom(await bench.serve('--config', config)),
    async baseline() {
      const { 'm2m:agr': members } = await cse('GET', `${ae}/all/fopt/la`, headers());
      assert.equal(members['m2m:rsp'].length, VALUES.length);
    },
    atLeast: 20,
  });
};
