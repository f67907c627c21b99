import { Holding } from '../../../src/base/quota.js';
import { inTurn } from '../../../src/base/work.js';
import { formatTimestamp } from '../../../src/translators/onem2m/timestamp.js';
import { MountedCse } from '../../../src/trees/cse/index.js';
import { closeAfterTest } from '../../support/cleanup.js';
import { startSite, T0 } from '../../support/describe-cse-writes.js';
import { eventually } from '../../support/live.js';
import { acme, mobius2, mobius4, PROFILES, refusal, startCse } from '../../support/stand-in-cse/index.js';
import { acmePage } from '../../support/stand-in-cse/paging.js';

const cappedAt = (cap) => ({
  ...acme,
  name: `a CSE whose ofst starts at 1, capped at ${cap}`,
  page: (...all) => acmePage(...all).slice(0, cap),
});

async function start(profile, options = {}) {
  const cse = await startCse(profile);
  const parts = await startSite({ url: cse.url, admin: profile.admin }, options);
  const parent = cse.resources.find(parts.full('empty')).resource;
  let serial = 0;
  /** Adds children to `empty`, so many in each second, and returns their names, which are also their `con`. */
  const fill = (count, { perSecond = 70, root = 'm2m:cin', ty = 4 } = {}) =>
    Array.from({ length: count }, () => {
      const rn = `n${serial++}`;
      const { attributes } = cse.resources.create(parent, root, ty, { rn, con: rn }, parts.site.originator);
      attributes.ct = formatTimestamp(Math.floor(T0 + serial / perSecond));
      return rn;
    });
  return { ...parts, cse, parent, fill };
}

describe.each([...PROFILES, mobius4, cappedAt(100)])('in front of $name', (profile) => {
  test('a history beyond every cap is whole, and in order', async () => {
    const { fill, values } = await start(profile);
    const readings = fill(2100);
    expect(await values('empty/con')).toEqual(readings);
  });

  test('so are children that nothing counts', async () => {
    const { fill, bridge, site } = await start(profile);
    const names = fill(450, { root: 'm2m:cnt', ty: 3 });
    const { records } = await bridge.get(`${site.ae}/empty?lvl=1`);
    const found = records.filter(({ n }) => n.endsWith('/rn')).map(({ vs }) => vs);
    expect(found.toSorted()).toEqual(['empty', ...names].toSorted());
  });

  test("the tree lists a resource's children, up to a limit", async () => {
    const { cse, site, full } = await start(profile);
    const { tree } = closeAfterTest(new MountedCse(cse.url, {}));
    const children = (path, limit) => tree.children(full(path), limit, { originator: site.originator });
    expect(await children('temp', 10)).toEqual(['v0', 'v1', 'v2']);
    expect(await children('', 100)).toEqual(expect.arrayContaining(['temp', 'empty', 'sensors']));
    expect([(await children('', 2)).length, await children('nothing', 2)]).toEqual([2, []]);
  });
});

test.each([
  [5001, ['ofst', 'cra', 'crb']],
  [4000, ['ofst', 'cra', 'crb']],
  [5001, ['lvl', 'lim']],
])('a CSE that answers %d to %j still gives its histories and subtrees', async (rsc, unknown) => {
  const { cse, fill, values, bridge, site, full } = await start(acme);
  cse.hook(({ query }, proceed) => (unknown.some((name) => query.has(name)) ? refusal(rsc, 'no') : proceed()));
  const readings = fill(120);
  expect(await values('empty/con')).toEqual(readings);
  const lengthAt = async (lvl) =>
    (await bridge.get(`${site.ae}?lvl=${lvl}`)).records.filter(({ n }) => n === full('empty/con')).length;
  expect([await lengthAt(1), await lengthAt(2)]).toEqual([0, 120]);
});

test('a second try does not get the first one back from the cache', async () => {
  const { cse, parent, fill, values } = await start(acme, { cache: true });
  const readings = fill(3);
  let isFirst = true;
  cse.hook(async ({ query }, proceed) => {
    parent.attributes.cni = query.has('rcn') && isFirst ? 4 : 3;
    if (query.has('rcn')) isFirst = false;
    return proceed();
  });
  expect(await values('empty/con')).toEqual(readings);
});

test('a small cap shows against `cni`', async () => {
  const { fill, values } = await start(cappedAt(10));
  const readings = fill(45);
  expect(await values('empty/con')).toEqual(readings);
});

test('instances of one second are told apart by `st`', async () => {
  const { fill, values } = await start(mobius4);
  const readings = fill(450, { perSecond: Infinity });
  expect(await values('empty/con')).toEqual(readings);
});

test('a history that cannot be had whole fails by name', async () => {
  const { fill, fetch, bridge, site, full } = await start({ ...acme, page: (children) => children.slice(0, 200) });
  fill(250);
  const problem = {
    status: 502,
    detail: expect.stringMatching(`^"${full('empty/con')}": .* 200 of the 250 instances`),
  };
  expect((await fetch({ n: 'empty/con' })).json).toMatchObject(problem);
  expect((await bridge.get(`${site.ae}?lvl=2`)).json).toMatchObject(problem);
});

describe('where `cni` still counts deleted instances, as on Mobius 2', () => {
  test.each([0, 1, 3, 2000, 2100])('a history of %d is whole', async (length) => {
    const { fill, parent, values } = await start(mobius2);
    const readings = fill(length);
    parent.attributes.cni = length + 2;
    expect(await values('empty/con')).toEqual(readings);
  });

  test.each([
    ['ignores `ofst`', (children) => children.slice(0, 50)],
    ['gives nothing after an `ofst`', (children, query) => (query.has('ofst') ? [] : children.slice(0, 50))],
  ])('a cut list still fails if the CSE %s', async (_, page) => {
    const { cse, fill, parent, fetch } = await start(mobius2);
    fill(60);
    cse.hook(({ query }, proceed) => {
      if (!query.has('rcn')) return proceed();
      const instances = page(parent.instances, query).map(({ attributes }) => attributes);
      return { rsc: 2000, pc: { 'm2m:rsp': { 'm2m:cin': instances } } };
    });
    expect((await fetch({ n: 'empty/con' })).json.detail).toContain('50 of the 60 instances');
  });
});

test('children that nothing counts fail too, once a cap has shown', async () => {
  const { fill, bridge, site } = await start(mobius4);
  fill(600, { perSecond: 500, root: 'm2m:cnt', ty: 3 });
  expect((await bridge.get(`${site.ae}/empty?lvl=1`)).json.detail).toContain('only some of the children');
});

test('evictions between two pages leave no gap', async () => {
  const { cse, parent, fill, values } = await start(cappedAt(100));
  const readings = fill((parent.attributes.mni = 250));
  cse.hook((request, proceed) => {
    if (request.query.has('ofst') && readings.length === 250) readings.push(...fill(20));
    return proceed();
  });
  expect(await values('empty/con')).toEqual(readings.slice(20));
});

test('a short history costs two requests, and a long one stops at the limit', async () => {
  const { cse, bridge, fill, values, fetch } = await start(acme, { limits: { records: 50 } });
  await bridge.greetCse();
  cse.requests.length = 0;
  await values('temp/con');
  expect(cse.requests).toHaveLength(2);
  fill(51);
  expect((await fetch({ n: 'empty/con' })).json).toMatchObject({
    status: 413,
    detail: expect.stringContaining('limits.records'),
  });
});

test('reads under way share a limit of children, which one read alone may pass', async () => {
  const { fill, bridge, site } = await start(cappedAt(100), { limits: { upstreamChildren: 150 } });
  fill(400);
  const read = () => bridge.get(`${site.ae}/empty?lvl=1`);
  const together = await Promise.all(Array.from({ length: 8 }, read));
  const refused = together.filter(({ status }) => status !== 200);
  expect(refused.length).toBeGreaterThan(0);
  for (const reply of refused)
    expect(reply).toMatchObject({ status: 503, text: expect.stringContaining('upstreamChildren') });
  expect((await read()).status).toBe(200);
});

test('the children of a read that waits for its turn still count', async () => {
  const { fill, bridge, site } = await start(acme, { limits: { upstreamChildren: 5000 } });
  fill(5000);
  let isBusy = true;
  const add = jest.spyOn(Holding.prototype, 'add');
  closeAfterTest({ close: () => ((isBusy = false), add.mockRestore()) });
  void inTurn(
    (function* () {
      while (isBusy) yield;
    })(),
  );
  const waiting = bridge.get(`${site.ae}/empty?lvl=1`);
  const small = async () => (await bridge.get(`${site.temp}?lvl=1`)).status;
  await eventually(() => expect(add).toHaveBeenCalledWith(5000));
  // Each of these is a round trip to the CSE, in which the large read gets any page that it still lacks.
  for (let count = 0; count < 20; count++) expect(await small()).toBe(503);
  isBusy = false;
  expect([(await waiting).status, await small()]).toEqual([200, 200]);
});
