const { randomUUID } = require('node:crypto');

/** Registers an AE on a CSE, and removes it after the case. */
exports.registerApplication = async (bench, url = process.env.CSE_URL) => {
  const { origin, pathname } = new URL(url);
  const cse = bench.client(origin);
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
  await create(pathname, 2, { 'm2m:ae': { rn, api: 'Nbench', rr: true, srv: ['3'] } });
  bench.defer(() => cse('DELETE', ae, headers()));
  return { cse, ae, headers, create };
};
