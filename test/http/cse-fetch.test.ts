import { startBridge } from '../support/bridge.js';
import { buildSite } from '../support/cse-site.js';
import { application } from '../support/onem2m.js';
import { DROP, HANG, refusal, startCse } from '../support/stand-in-cse/index.js';

async function start(options = {}) {
  const cse = await startCse();
  const site = await buildSite(cse.url, 'CAdmin');
  const bridge = await startBridge({ cse: cse.url, ...options });
  await bridge.greetCse({ 'X-M2M-Origin': site.originator });
  cse.requests.length = 0;
  const fetch = (names, originator = site.originator) =>
    bridge.fetch(
      '/cse-in',
      names.map((n) => ({ n: `${site.ae.slice(1)}/${n}` })),
      { 'X-M2M-Origin': originator },
    );
  return { cse, site, bridge, fetch, app: application(bridge.urls.http, site.originator) };
}

describe('a Fetch Pack of CSE resources', () => {
  test('retrieves each resource once, 16 at a time', async () => {
    const { cse, site, fetch } = await start();
    const names = Array.from({ length: 48 }, (_, index) => `c${index}`);
    for (const name of names) await site.container(name);
    cse.requests.length = 0;
    const [held, arrivedByRelease] = [[], []];
    const release = () => {
      arrivedByRelease.push(held.length);
      for (const each of held.splice(0)) each();
    };
    cse.hook(async (_request, proceed) => {
      // The pause gives a 17th request the time to arrive.
      await new Promise((resolve) => held.push(resolve) === 16 && setTimeout(release, 30));
      return proceed();
    });
    const { records } = await fetch(names.flatMap((name) => [`${name}/rn`, `${name}/cni`]));
    expect(records).toHaveLength(96);
    expect(cse.requests).toHaveLength(48);
    expect(arrivedByRelease).toEqual([16, 16, 16]);
  });

  test('gives nothing of a missing or a denied resource, and 403 if all are denied', async () => {
    const { cse, fetch } = await start();
    cse.hook((request, proceed) => (request.to.endsWith('secret') ? refusal(4103, 'no') : proceed()));
    expect((await fetch(['nothing/rn', 'secret/rn', 'temp/mni'])).records).toMatchObject([{ v: 10 }]);
    expect((await fetch(['nothing/rn'])).records).toEqual([]);
    expect((await fetch(['temp/rn', 'empty/rn'], 'Cstranger')).status).toBe(403);
  });

  test.each([
    ['drops the connection', DROP, 502],
    ['fails', refusal(5000, 'broken'), 502],
    ['answers with HTML', { status: 200, body: '<p>Welcome' }, 502],
    ['answers with no resource', { rsc: 2000, pc: {} }, 502],
    ['hangs', HANG, 504],
  ])('is an error if the CSE %s for one resource', async (_what, answer, status) => {
    const { cse, fetch } = await start({ limits: { upstreamTimeoutMs: answer === HANG ? 100 : 10_000 } });
    cse.hook((request, proceed) => (request.to.endsWith('empty') ? answer : proceed()));
    expect((await fetch(['temp/rn', 'empty/rn'])).json).toMatchObject({
      status,
      detail: expect.stringContaining('CSE'),
    });
  });

  test('is refused unsent if it needs too many resources', async () => {
    const { cse, fetch } = await start({ limits: { upstreamResources: 2 } });
    expect((await fetch(['a/rn', 'b/rn', 'c/rn'])).json).toMatchObject({
      status: 413,
      detail: expect.stringContaining('upstreamResources'),
    });
    expect(cse.requests).toEqual([]);
  });
});

test('a CSE that is down is 502 on every route', async () => {
  const { cse, site, fetch, app } = await start();
  await cse.close();
  expect((await fetch(['temp/rn'])).status).toBe(502);
  expect(await app.retrieve(`${site.temp}?atrl=rn`)).toMatchObject({ status: 502, rsc: 5103 });
  expect(await app.update(site.temp, { 'm2m:cnt': { lbl: ['a'] } })).toMatchObject({ status: 502, rsc: 5103 });
});

test('Filter Criteria go upstream, and the attribute list never does', async () => {
  const { cse, site, app } = await start();
  await app.request(
    'GET',
    `${site.temp}%23rn?lbl=a+b&atrl=mni&cra=20260101T000000`,
    { 'm2m:atrl': ['ri'] },
    { Accept: 'application/xml' },
  );
  const target = `${site.temp}?cra=20260101T000000&lbl=a+b`;
  expect(cse.requests).toMatchObject([{ target, content: undefined, headers: { accept: 'application/json' } }]);
});

describe('the originator', () => {
  test("is the caller's, else the default, which a request that is passed on never gets", async () => {
    const { cse, site, bridge, app } = await start({ originator: 'CAdmin' });
    await app.retrieve(`${site.temp}?atrl=rn`);
    for (const target of [`${site.temp}?atrl=rn`, site.temp, `/-/${site.name}`]) await bridge.send(target);
    await bridge.send(site.temp, { method: 'DELETE' });
    await bridge.send(site.temp, { headers: { 'X-M2M-RI': '1' } });
    const expected = [site.originator, 'CAdmin', 'CAdmin', 'CAdmin', undefined, undefined];
    expect(cse.requests.map(({ originator }) => originator)).toEqual(expected);
  });

  test('is asked for when there is neither', async () => {
    const { cse, site, bridge } = await start();
    expect(await bridge.send(`${site.temp}?atrl=rn`)).toMatchObject({
      rsc: 4000,
      text: expect.stringContaining('--originator'),
    });
    expect(cse.requests).toEqual([]);
  });
});
