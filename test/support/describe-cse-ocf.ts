import { startBridge } from './bridge.js';
import { closeAfterTest } from './cleanup.js';
import { liveSite, until } from './cse-live.js';
import { openEvents } from './live.js';
import { B, collection, light, LL, startDevice } from './ocf.js';

/** How CSEs spell a binarySwitch. Each takes at least one of these. */
const SWITCHES = [
  ['cod:binSh', 'org.onem2m.common.moduleclass.binarySwitch', 'state'],
  ['cod:binSh', 'org.onem2m.common.moduleclass.binarySwitch', 'powSe'],
  ['hd:binSh', 'org.onem2m.home.moduleclass.binarySwitch', 'powerSe'],
];

export const resourcesIn = ({ records }) => [...new Set(records.map(({ n }) => n.replace(/\/[^/]*$/, '')))].sort();
const byHref = (items) => items.toSorted((a, b) => a.href.localeCompare(b.href));

/** Groups, configured collections and module classes, on the CSE `{ url, admin }` that `open` resolves to. */
export function describeCseAsOcf(open) {
  let site, options, ae, temp, humidity;
  beforeEach(async () => {
    const { url, admin } = await open();
    site = closeAfterTest(await liveSite(url, admin));
    options = { cse: url, originator: site.originator, pollMs: 200 };
    ae = site.ae.slice(1);
    [temp, humidity] = [`${ae}/temp`, `${ae}/humidity`];
  });
  const group = (rn, mid) => site.owner.create(site.ae, 9, { 'm2m:grp': { rn, mt: 3, mnm: 10, mid } });
  const latest = async (path) => (await site.owner.retrieve(`/${path}/la`)).json['m2m:cin'].con;
  const reading = (path, con) => ({ href: `/${path}`, rep: { con } });

  test('SenML reads and patches the members of a group by their structured paths, though it lists IDs', async () => {
    await group('mixed', [site.ri, humidity]);
    const bridge = await startBridge(options);
    const target = `/${ae}/mixed`;
    expect(resourcesIn(await bridge.get(target))).toEqual([humidity, temp]);
    expect((await bridge.patch(target, [{ n: `${temp}/mni`, v: 7 }])).status).toBe(204);
    expect((await bridge.patch(target, [{ n: `${ae}/empty/mni`, v: 7 }])).status).toBe(403);

    const names = [`${temp}/mni`, `${humidity}/la/con`, `${ae}/empty/rn`, `${ae}/mixed/mnm`];
    const { records } = await bridge.fetch(
      target,
      names.map((n) => ({ n })),
    );
    expect(records).toEqual([
      { n: names[0], v: 7 },
      { n: names[1], vs: '40' },
      { n: names[3], v: 10 },
    ]);
  });

  test('a group takes a batch RETRIEVE and UPDATE, and has Links', async () => {
    const { retrieve, update } = await startDevice([light('/a')], options);
    const target = `/${ae}/sensors`;
    expect(byHref((await retrieve(`${target}?if=${B}`)).body)).toEqual([
      reading(humidity, '40'),
      reading(temp, '22.5'),
    ]);
    expect((await retrieve(`${target}?if=${LL}`)).body).toContainEqual(
      expect.objectContaining({ href: `/${temp}`, rt: ['x.org.onem2m.cnt'], if: ['oic.if.a', 'oic.if.baseline'] }),
    );
    const { code, body } = await update(`${target}?if=${B}`, [reading(humidity, 'damp')]);
    expect([code, body.map(({ href }) => href), await latest(humidity)]).toEqual(['2.04', [`/${humidity}`], 'damp']);
  });

  test('a group can be observed as a batch, and in SenML', async () => {
    const { observe, bridge } = await startDevice([light('/a')], options);
    const batch = observe(`/${ae}/sensors?if=${B}`);
    const events = await openEvents(bridge.urls.http, `/${ae}/sensors`);
    await Promise.all([batch.next(), events.next()]);
    await site.add('warm');
    expect(byHref((await batch.next()).body)).toEqual([reading(humidity, '40'), reading(temp, 'warm')]);
    await site.owner.update(site.temp, { 'm2m:cnt': { mni: 9 } });
    const isChanged = ({ records }) => records.some(({ n, v }) => n === `${temp}/mni` && v === 9);
    expect(await until({ event: events.next }, isChanged)).toBeDefined();
  });

  test('a configured collection switches a binarySwitch as oic.r.switch.binary, along with a local light', async () => {
    const dataPoint = await createSwitch(site);
    const href = `/${ae}/switch`;
    const { retrieve, update, observe } = await startDevice([collection('/room', ['/a', href]), light('/a')], options);
    const state = (on) => [
      { href: '/a', rep: { on } },
      { href, rep: { value: on } },
    ];
    const switches = observe(`/room?if=${B}&rt=oic.r.switch.binary`);
    expect((await switches.next()).body).toEqual([state(false)[1]]);

    expect(await update(`/room?if=${B}`, state(true))).toMatchObject({ code: '2.04', body: state(true) });
    expect(Object.values((await site.owner.retrieve(href)).json)[0][dataPoint]).toBe(true);
    expect((await switches.next()).body).toEqual([state(true)[1]]);
    expect((await retrieve('/oic/res?rt=oic.r.switch.binary')).body).toMatchObject([{ href }]);
  });
}

/** Resolves to the name of its data point. */
async function createSwitch({ owner, ae }) {
  for (const [root, cnd, dataPoint] of SWITCHES) {
    const content = { [root]: { rn: 'switch', cnd, [dataPoint]: false } };
    const { rsc } = await owner.request('POST', ae, content, { 'Content-Type': 'application/json;ty=28' });
    if (rsc === 2001) return dataPoint;
  }
  throw new Error('the CSE takes no binarySwitch');
}
