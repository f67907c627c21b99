import { resourcesIn, startBridge } from './bridge.js';
import { closeAfterTest } from './cleanup.js';
import { liveSite, until } from './cse-live.js';
import { openEvents } from './live.js';
import { B, collection, light, LL, startDevice } from './ocf.js';

/** Each with its short name, the names that CSEs give its data point, and its OCF type, Property and two values. */
const MODULE_CLASSES = {
  binarySwitch: ['binSh', ['powerSe', 'state', 'powSe'], 'oic.r.switch.binary', 'value', [false, true]],
  brightness: ['brigs', ['brigs'], 'oic.r.light.brightness', 'brightness', [10, 70]],
};
const DOMAINS = { hd: 'org.onem2m.home', cod: 'org.onem2m.common' };

const byHref = (items) => items.toSorted((a, b) => a.href.localeCompare(b.href));

/** Groups, configured collections and module classes, on the CSE `{ url, admin }` that `open` resolves to. It `lacks` some classes. */
export function describeCseAsOcf(open, lacks = []) {
  let site, options, ae, temp, humidity, empty;
  beforeEach(async () => {
    const { url, admin } = await open();
    site = closeAfterTest(await liveSite(url, admin));
    options = { cse: url, originator: site.originator, pollMs: 200 };
    ae = site.ae.slice(1);
    [temp, humidity, empty] = ['temp', 'humidity', 'empty'].map((name) => `${ae}/${name}`);
  });
  const group = (rn, mid) => site.owner.create(site.ae, 9, { 'm2m:grp': { rn, mt: 3, mnm: 10, mid } });
  const latest = async (path) => (await site.owner.retrieve(`/${path}/la`)).json['m2m:cin'].con;
  const reading = (path, con = undefined) => ({ href: `/${path}`, rep: con === undefined ? {} : { con } });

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

  // New values go to the empty container, as Mobius 2 cannot order the instances of one second.
  test('a group takes a batch RETRIEVE and UPDATE, and has Links', async () => {
    const { retrieve, update } = await startDevice([light('/a')], options);
    const target = `/${ae}/patchy`;
    expect(byHref((await retrieve(`${target}?if=${B}`)).body)).toEqual([reading(empty), reading(temp, '22.5')]);
    expect((await retrieve(`${target}?if=${LL}`)).body).toContainEqual(
      expect.objectContaining({ href: `/${temp}`, rt: ['x.org.onem2m.cnt'], if: ['oic.if.a', 'oic.if.baseline'] }),
    );
    const items = [reading(empty, 'damp')];
    expect(await update(`${target}?if=${B}`, items)).toMatchObject({ code: '2.04', body: items });
    expect(await latest(empty)).toBe('damp');
  });

  test('a group can be observed as a batch, and in SenML', async () => {
    const { observe, bridge } = await startDevice([light('/a')], options);
    const batch = observe(`/${ae}/patchy?if=${B}`);
    const events = await openEvents(bridge.urls.http, `/${ae}/patchy`);
    await Promise.all([batch.next(), events.next()]);
    await site.add('warm', `/${empty}`);
    expect(byHref((await batch.next()).body)).toEqual([reading(empty, 'warm'), reading(temp, '22.5')]);
    await site.owner.update(site.temp, { 'm2m:cnt': { mni: 9 } });
    const isChanged = ({ records }) => records.some(({ n, v }) => n === `${temp}/mni` && v === 9);
    expect(await until({ event: events.next }, isChanged)).toBeDefined();
  });

  for (const [name, [, , rt, property, [before, after]]] of Object.entries(MODULE_CLASSES)) {
    (lacks.includes(name) ? test.skip : test)(`a configured collection sets a ${name} as ${rt}`, async () => {
      const { href, dataPoint } = await createModule(site, name, before);
      const { retrieve, update, observe } = await startDevice(
        [collection('/room', ['/a', href]), light('/a')],
        options,
      );
      const item = (value) => ({ href, rep: { [property]: value } });
      const modules = observe(`/room?if=${B}&rt=${rt}`);
      expect((await modules.next()).body).toEqual([item(before)]);

      const items = [{ href: '/a', rep: { on: true } }, item(after)];
      expect(await update(`/room?if=${B}`, items)).toMatchObject({ code: '2.04', body: items });
      expect(Object.values((await site.owner.retrieve(href)).json)[0][dataPoint]).toBe(after);
      expect((await modules.next()).body).toEqual([item(after)]);
      expect((await retrieve(`/oic/res?rt=${rt}`)).body).toMatchObject([{ href }]);
    });
  }
}

/** Creates it in the first spelling that the CSE takes, and resolves to its path and the name of its data point. */
async function createModule({ owner, ae }, name, value) {
  const [shortName, dataPoints] = MODULE_CLASSES[name];
  const create = async (parent, content) =>
    (await owner.request('POST', parent, content, { 'Content-Type': 'application/json;ty=28' })).rsc === 2001;
  // Mobius 2 takes a module only below a device.
  const device = { 'm2m:fcnt': { rn: 'device', cnd: `${DOMAINS.hd}.device.deviceLight` } };
  const parent = (await create(ae, device)) ? `${ae}/device` : ae;
  for (const [prefix, domain] of Object.entries(DOMAINS)) {
    for (const dataPoint of dataPoints) {
      const content = {
        [`${prefix}:${shortName}`]: { rn: 'module', cnd: `${domain}.moduleclass.${name}`, [dataPoint]: value },
      };
      if (await create(parent, content)) return { href: `${parent}/module`, dataPoint };
    }
  }
  throw new Error(`the CSE takes no ${name}`);
}
