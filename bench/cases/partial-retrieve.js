const assert = require('node:assert/strict');
const { randomUUID } = require('node:crypto');

exports.needs = ['CSE_URL'];

exports.run = async (bench) => {
  const { origin, pathname, href } = new URL(process.env.CSE_URL);
  const [cse, bridge] = [bench.client(origin), await bench.serve('--cse', href)];
  const rn = `bench${Date.now()}`;
  const headers = () => ({
    'X-M2M-Origin': `C${rn}`,
    'X-M2M-RI': randomUUID(),
    'X-M2M-RVI': '3',
    Accept: 'application/json',
  });
  const create = (path, ty, content) =>
    cse('POST', path, { ...headers(), 'Content-Type': `application/json;ty=${ty}` }, content);
  const ae = `${pathname}/${rn}`;
  const attributes = { lbl: ['sensor'], mni: 10 };
  await create(pathname, 2, { 'm2m:ae': { rn, api: 'Nbench', rr: true, srv: ['3'] } });
  bench.defer(() => cse('DELETE', ae, headers()));
  await create(ae, 3, { 'm2m:cnt': { rn: 'temp', ...attributes } });

  await bench.compare('partial through the bridge against full from the CSE', {
    subject: async () =>
      assert.deepEqual(await bridge('GET', `${ae}/temp?atrl=lbl+mni`, headers()), { 'm2m:cnt': attributes }),
    baseline: async () => assert.equal((await cse('GET', `${ae}/temp`, headers()))['m2m:cnt'].rn, 'temp'),
    atLeast: 0.8,
    clients: 8,
  });
};
