import { resourcesIn, startBridge } from '../support/bridge.js';
import { tempFile } from '../support/cleanup.js';
import { startLive } from '../support/cse-live.js';
import { describeCseAsOcf } from '../support/describe-cse-ocf.js';
import { openEvents } from '../support/live.js';
import { B, BASELINE, LL } from '../support/ocf.js';
import { acme, PROFILES, startCse } from '../support/stand-in-cse/index.js';

describe.each(PROFILES.map((profile) => [profile.name, profile]))('a stand-in for %s', (_, profile) => {
  describeCseAsOcf(async () => ({ url: (await startCse(profile)).url, admin: profile.admin }));
});

describe('a group on the CSE', () => {
  /** `midFor` gives the members of the group `g`. */
  async function start(midFor, options = {}, profile = acme) {
    const live = await startLive(options, profile);
    const { site, bridge } = live;
    const ae = site.ae.slice(1);
    const group = (rn, mid) => site.owner.create(site.ae, 9, { 'm2m:grp': { rn, mt: 0, mnm: 10, mid } });
    await group('g', midFor({ ...site, ae }));
    const below = (reply) => resourcesIn(reply).map((path) => path.replace(`${ae}/`, ''));
    const ocf = (query) => bridge.send(`/${ae}/g?${query}`, { headers: site.from() });
    return { ...live, ae, group, below, ocf, get: (target = 'g') => bridge.get(`/${ae}/${target}`, site.from()) };
  }

  describe.each(PROFILES.map((profile) => [profile.name, profile]))('of %s has its member', (_, profile) => {
    test.each([
      ['by resource ID', ({ ri }) => ri, 'temp'],
      ['by the shortcut', ({ name }) => `-/${name}/temp`, 'temp'],
      ['by an SP-relative address', ({ csi, ae }) => `${csi}/${ae}/temp`, 'temp'],
      ['by an SP-relative ID', ({ csi, ri }) => `${csi}/${ri}`, 'temp'],
      ['by an absolute ID', ({ spi, csi, ri }) => `${spi}${csi}/${ri}`, 'temp'],
      ['as the latest instance of an ID', ({ ri }) => `${ri}/la`, 'temp/la'],
    ])('%s', async (_, idFor, path) => {
      const { get, below } = await start((site) => [idFor(site)], {}, profile);
      expect(below(await get())).toEqual([path]);
    });
  });

  test('has the members of sub-groups, and a cycle ends', async () => {
    const { get, below, group, ae, ocf } = await start(({ ae, groupId }) => [`${groupId}/fopt`, `${ae}/back`]);
    await group('back', [`${ae}/g`, `${ae}/empty`]);
    expect(below(await get())).toEqual(['empty', 'humidity', 'temp']);
    const item = (name, rep) => ({ href: `/${ae}/${name}`, rep });
    expect((await ocf(`if=${B}`)).json).toEqual([
      item('sensors', [item('temp', { con: '22.5' }), item('humidity', { con: '40' })]),
      item('back', [item('g', {}), item('empty', {})]),
    ]);
  });

  test('leaves a missing or denied member out of SenML, and fails it alone in a batch', async () => {
    const { cse, get, below, ocf } = await start(({ ae }) => [`${ae}/secret`, 'gone', '..', `${ae}/temp`]);
    cse.hook((request, proceed) => (request.to.endsWith('/secret') ? { rsc: 4103 } : proceed()));
    expect(below(await get())).toEqual(['temp']);
    const { status, json } = await ocf(`if=${B}`);
    expect([status, json.map(({ rep }) => rep)]).toEqual([403, [{}, {}, { con: '22.5' }]]);
  });

  test('takes either address of a member, even one whose parent the originator may not read', async () => {
    const { cse, site, bridge, ae } = await start(({ ri }) => [ri]);
    const pack = [{ n: `${ae}/temp/la/con` }, { n: `${site.ri}/mni` }, { n: `${ae}/humidity/rn` }];
    cse.hook((request, proceed) => (request.to === site.originator ? { rsc: 4103 } : proceed()));
    const { records } = await bridge.fetch(`/${ae}/g`, pack, site.from());
    expect(records.map(({ n }) => n).sort()).toEqual([pack[0].n, pack[1].n].sort());
  });

  test('takes a new value for a member that is a latest instance', async () => {
    const { site, bridge, ae } = await start(({ ri }) => [`${ri}/la`]);
    const body = [{ href: `/${ae}/temp/la`, rep: { con: '22.5' } }];
    const headers = { ...site.from(), 'Content-Type': 'application/json' };
    expect((await bridge.send(`/${ae}/g?if=${B}`, { method: 'POST', body, headers })).json).toEqual(body);
    expect((await site.owner.retrieve(site.temp)).json['m2m:cnt'].cni).toBe(4);
  });

  test('keeps its own attributes for a partial retrieve', async () => {
    const { site, bridge, get, ae } = await start(({ ri }) => [ri]);
    expect((await get('g?atrl=mnm')).records).toEqual([{ n: `${ae}/g/mnm`, v: 10 }]);
    expect((await site.through(bridge).retrieve(`/${ae}/g?atrl=mnm`)).json).toEqual({ 'm2m:grp': { mnm: 10 } });
  });

  test('costs a request for each member once their paths are known, and any other resource just its own', async () => {
    const { cse, site, bridge, get } = await start(({ ri }) => [ri]);
    await bridge.greetCse(site.from());
    const costOf = async (target) => ((cse.requests.length = 0), await get(target), cse.requests.length);
    expect(await costOf('temp')).toBe(1);
    await get();
    expect(await costOf('g')).toBe(2);
  });

  test("has its members' paths remembered, but never for the access rules", async () => {
    const { cse, site, bridge, get, below } = await start(({ ri }) => [ri], {
      access: (_, name) => !name.includes('/moved/'),
    });
    const byId = async () => (await bridge.get(`/${site.ri}`, site.from())).status;
    expect([below(await get()), await byId()]).toEqual([['temp'], 200]);
    cse.hook(async (request, proceed) => {
      if (request.to !== site.ri && !request.to.endsWith('/moved')) return proceed();
      const { rsc, pc } = await proceed({ ...request, to: site.ri });
      return { rsc, pc: { 'm2m:cnt': { ...pc['m2m:cnt'], rn: 'moved' } } };
    });
    expect(await byId()).toBe(403);
  });

  test('is read as the caller, ahead of the default originator', async () => {
    const { bridge, ocf, ae } = await start(({ ri }) => [ri], { originator: 'Cstranger' });
    expect((await bridge.send(`/${ae}/g?if=${B}`)).status).toBe(403);
    expect((await ocf(`if=${B}`)).status).toBe(200);
  });

  test('is refused past the limit of upstream resources', async () => {
    const { get } = await start(() => ['a', 'b', 'c'], { limits: { upstreamResources: 2 } });
    expect((await get()).json.detail).toContain('limits.upstreamResources');
  });

  test('may be a member of a local group, along with local resources', async () => {
    const { cse, site, ae } = await start(() => []);
    const load = [
      tempFile({ 'm2m:grp': { rn: 'all', mid: [site.groupId, 'lamp'] } }),
      tempFile([{ n: 'lamp/on', vb: true }]),
    ];
    const bridge = await startBridge({ cse: cse.url, originator: site.originator, load });
    expect(resourcesIn(await bridge.get('/all'))).toEqual([`${ae}/humidity`, `${ae}/temp`, 'lamp']);

    await cse.close();
    const cutOff = await startBridge({ cse: cse.url, originator: site.originator, load });
    const { status, json } = await cutOff.send(`/all?if=${B}`);
    expect([status, json.map(({ rep }) => rep)]).toEqual([502, [{}, { on: true }]]);
    expect((await cutOff.get('/all')).status).toBe(502);
  });
});

describe('a local group', () => {
  const container = (rn, con) => ({ rn, ri: `id-${rn}`, 'm2m:cin': [{ rn: 'v', ct: '20260101T000000', con }] });
  const BASE = { rn: 'base', csi: '/in', 'm2m:cnt': [container('a', '1'), container('b', '2')] };
  const start = (options = {}) => {
    const groups = [{ rn: 'g', mnm: 5, mid: ['id-a', '/in/-/b/la'] }];
    return startBridge({ load: [tempFile({ 'm2m:cb': { ...BASE, 'm2m:grp': groups } })], ...options });
  };
  const post = (bridge, target, body) =>
    bridge.send(target, { method: 'POST', body, headers: { 'Content-Type': 'application/json' } });

  test('is its members in SenML, under any of their addresses, and itself in oneM2M', async () => {
    const bridge = await start();
    expect(resourcesIn(await bridge.get('/base/g'))).toEqual(['base/a', 'base/b/v']);
    const { records } = await bridge.fetch('/base/g', [{ n: 'base/b/la/con' }, { n: 'id-a/rn' }, { n: 'base/b/rn' }]);
    expect(records.map(({ n }) => n).sort()).toEqual(['base/b/la/con', 'id-a/rn']);
    expect((await bridge.send('/base/g')).json['m2m:grp']).toMatchObject({ rn: 'g', mnm: 5 });
  });

  test('is a Collection whose Links no UPDATE changes, and whose observers follow its members', async () => {
    const bridge = await start();
    const events = await openEvents(bridge.urls.http, `/base/g?if=${B}`);
    const a = { href: '/base/a', rep: { con: '1' } };
    expect((await events.next()).json).toEqual([a, { href: '/base/b/la', rep: { con: '2' } }]);
    for (const rep of [{ mid: ['id-b'] }, { links: [{ href: '/base/b' }] }])
      expect((await post(bridge, `/base/g?if=${BASELINE}`, rep)).status).toBe(405);
    await bridge.patch('/base/g', [{ n: 'base/g/mid', vs: 'id-a' }]);
    expect((await events.next()).json).toEqual([a]);
  });

  test('shows no Link without the right to read its member IDs, and no value without the right to that', async () => {
    const hiding = (suffix) => start({ access: (_, name) => !name.endsWith(suffix) });
    expect((await (await hiding('/mid')).send(`/base/g?if=${LL}`)).status).toBe(403);
    expect((await (await hiding('/con')).send(`/base/g?if=${B}`)).json.map(({ rep }) => rep)).toEqual([{}, {}]);
  });
});
