import { DEMO_FILES, startBridge } from '../support/bridge.js';
import { buildSite } from '../support/cse-site.js';
import { openEvents } from '../support/live.js';
import { ROUTES, sendBy } from '../support/routes.js';
import { withToken } from '../support/security.js';
import { startCse } from '../support/stand-in-cse/index.js';

const PAGE = { Origin: 'https://app.example' };
const ALLOW = 'access-control-allow-origin';
const preflight = (bridge, target, page = PAGE) =>
  bridge.send(target, {
    method: 'OPTIONS',
    headers: { ...page, 'Access-Control-Request-Method': 'PATCH', 'Access-Control-Request-Headers': 'authorization' },
  });

async function inFrontOfCse({ hasCors = true, ...options } = {}) {
  const cse = await startCse();
  const site = await buildSite(cse.url, 'CAdmin');
  const cors = { 'Access-Control-Allow-Origin': '*', 'Access-Control-Expose-Headers': 'X-M2M-RSC' };
  if (hasCors) {
    cse.hook(async ({ method }, proceed) => {
      if (method === 'OPTIONS') return { status: 204, headers: cors };
      const { rsc, pc } = await proceed();
      const headers = { ...cors, 'X-M2M-RSC': rsc, 'Content-Type': 'application/json' };
      return { status: rsc < 4000 ? 200 : 404, headers, body: JSON.stringify(pc) };
    });
  }
  const bridge = await startBridge({ cse: cse.url, load: DEMO_FILES, cache: true, ...options });
  return { cse, site, bridge, by: (route) => sendBy(route, bridge.urls.http, site.temp, site.originator, PAGE) };
}

describe("a CSE's own CORS", () => {
  test('answers the preflight for its addresses, which needs no token', async () => {
    const { site, bridge } = await inFrontOfCse({ principals: { one: withToken({ building: 'read' }).settings } });
    for (const target of [site.temp, `${site.temp}?atrl=lbl`, `${site.temp}%23lbl`])
      expect(await preflight(bridge, target)).toMatchObject({ status: 204, headers: { [ALLOW]: '*' } });
    expect((await bridge.send(site.temp, { method: 'OPTIONS', headers: PAGE })).status).toBe(401);
  });

  test.each(ROUTES.filter((route) => route !== 'a primitive'))(
    'comes back with %s, also from the cache',
    async (route) => {
      const { by } = await inFrontOfCse();
      for (const { headers } of [await by(route), await by(route)])
        expect(headers).toMatchObject({ [ALLOW]: '*', 'access-control-expose-headers': 'X-M2M-RSC' });
    },
  );

  test('gets no more of a preflight than a browser sends', async () => {
    const { cse, site, bridge } = await inFrontOfCse({
      principals: { anonymous: { originator: 'CAdmin', rules: {} } },
    });
    await preflight(bridge, site.temp, { ...PAGE, 'X-HTTP-Method-Override': 'DELETE' });
    expect(cse.requests.at(-1)).toMatchObject({
      method: 'OPTIONS',
      originator: undefined,
      headers: { origin: PAGE.Origin },
    });
    expect(cse.requests.at(-1).headers).not.toHaveProperty('x-http-method-override');
  });

  test('opens nothing else that the bridge reaches', async () => {
    const { site, bridge } = await inFrontOfCse();
    for (const target of ['/', '/building', '/.bridge/primitive', '/oic/res'])
      expect([target, (await preflight(bridge, target)).status]).toEqual([target, 403]);
    const pack = [{ n: 'building/rn' }, { n: `${site.temp.slice(1)}/rn` }];
    const { records, headers } = await bridge.fetch('/', pack, { ...PAGE, 'X-M2M-Origin': site.originator });
    expect([records.length, headers[ALLOW]]).toEqual([2, undefined]);
  });
});

describe('the setting', () => {
  test('lets a listed page send its token, and read replies, refusals and events', async () => {
    const { settings, headers } = withToken({ '/': 'read' });
    const bridge = await startBridge({ load: DEMO_FILES, cors: [PAGE.Origin], principals: { one: settings } });
    const granted = { [ALLOW]: PAGE.Origin, vary: expect.stringContaining('Origin') };
    expect(await preflight(bridge, '/building')).toMatchObject({
      status: 204,
      headers: { ...granted, 'access-control-allow-methods': 'PATCH', 'access-control-allow-headers': 'authorization' },
    });
    expect(await bridge.get('/building', { ...PAGE, ...headers })).toMatchObject({ status: 200, headers: granted });
    expect(await bridge.get('/building', PAGE)).toMatchObject({ status: 401, headers: granted });
    const { response } = await openEvents(bridge.urls.http, '/building', { headers: { ...PAGE, ...headers } });
    expect(response.headers[ALLOW]).toBe(PAGE.Origin);

    const other = { Origin: 'https://other.example' };
    expect((await preflight(bridge, '/building', other)).status).toBe(403);
    expect((await bridge.get('/building', { ...other, ...headers })).headers).not.toHaveProperty(ALLOW);
  });

  test('covers a CSE that has no CORS, on every route', async () => {
    const { by } = await inFrontOfCse({ hasCors: false, cors: ['*'] });
    for (const route of ROUTES) {
      const { headers } = await by(route);
      expect([route, headers[ALLOW], headers['access-control-allow-credentials']]).toEqual([route, '*', undefined]);
    }
  });

  test('lets a listed page post a primitive', async () => {
    const bridge = await startBridge({ load: DEMO_FILES, cors: [PAGE.Origin] });
    const headers = { ...PAGE, 'Sec-Fetch-Site': 'cross-site', 'Content-Type': 'application/json' };
    const body = { op: 2, to: 'building' };
    expect((await bridge.send('/.bridge/primitive', { method: 'POST', headers, body })).status).toBe(200);
  });

  test.each(['https://app.example/', 'app.example', 'null'])('refuses %s, which is no origin', async (origin) => {
    await expect(startBridge({ cors: [origin] })).rejects.toThrow('cors');
  });
});
