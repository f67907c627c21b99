import { startBridge } from '../../support/bridge.js';
import { closeAfterTest } from '../../support/cleanup.js';
import { holdNext, instance, labelled, liveSite, NEVER_MS, startLive } from '../../support/cse-live.js';
import { reuseConnections } from '../../support/http.js';
import { eventually } from '../../support/live.js';
import { application } from '../../support/onem2m.js';
import { acme, startCse, tinyIoT } from '../../support/stand-in-cse/index.js';

const CACHE = { cache: { maxAgeMs: NEVER_MS } };
const GUEST = 'Cguest';

/** Picks from lists, always in the same way for one seed. */
function picker(seed) {
  let state = seed;
  return (items) => items[Math.floor(((state = (state * 48271) % 2147483647) / 2147483647) * items.length)];
}

describe('in a generated history, a cached read gives what an uncached one does', () => {
  test.each([
    [1, acme],
    [2, acme],
    [3, tinyIoT],
  ])('seed %d', async (seed, profile) => {
    const pick = picker(seed * 7919);
    const cse = await startCse(profile);
    const site = await liveSite(cse.url, profile.admin);
    // The same CSE is mounted twice, so a write through either mount must reach the other's cache.
    const settings = { cse: cse.url, cses: { twin: cse.url }, coapPort: null };
    const [cached, plain] = [await startBridge({ ...settings, ...CACHE }), await startBridge(settings)];
    for (const { urls } of [cached, plain]) closeAfterTest(reuseConnections(urls.http));
    const app = site.through(cached);
    const post = (target, ty, body) =>
      app.request('POST', target, body, { 'Content-Type': `application/json;ty=${ty}` });
    const idOf = (path) => cse.resources.find(`${site.ae}/${path}`.slice(1)).resource?.attributes.ri ?? 'gone';
    const forms = {
      name: (path) => `${site.ae}/${path}`,
      id: (path) => `/${idOf(path)}`,
      spRelative: (path) => `/~${site.csi}/${idOf(path)}`,
      shortcut: (path) => `${site.ae.replace(/^\/[^/]+/, '/-')}/${path}`,
      twin: (path) => `${site.ae.replace(/^\/[^/]+/, '/twin')}/${path}`,
    };
    const CONTAINERS = ['temp', 'humidity', 'secret', 'temp/inner'];
    const anyForm = (path) => pick(Object.values(forms))(path);
    const container = () => anyForm(pick(CONTAINERS));
    const rules = (...acor) => ({ acr: [{ acor: [site.originator, ...acor], acop: 63 }] });
    const restore = async () => {
      await post(site.ae, 3, { 'm2m:cnt': { rn: 'temp', mni: 2 } });
      await post(anyForm('temp'), 3, { 'm2m:cnt': { rn: 'inner' } });
    };
    const name = () => `${site.ae.slice(1)}/${pick(CONTAINERS)}`;
    const writes = [
      ...Array(5).fill((text) => post(container(), 4, instance(text))),
      ...Array(2).fill((text) => app.update(container(), labelled([text]))),
      () => app.update(container(), { 'm2m:cnt': { mni: pick([1, 2, 5]) } }),
      () => app.delete(`${container()}/${pick(['la', 'ol'])}`),
      (text) => cached.patch('/', [{ n: `${name()}/${pick(['lbl', 'la/con'])}`, vs: text }], site.from()),
      (text) => post(`${anyForm('sensors')}/fopt`, 4, instance(text)),
      (rqi) => {
        const to = pick([name(), idOf('temp')]);
        const primitive = { op: 1, ty: 4, to, fr: site.originator, rqi, rvi: '3', pc: instance(rqi) };
        return app.request('POST', '/.bridge/primitive', primitive);
      },
      () => app.update(anyForm('owner'), { 'm2m:acp': { pv: pick([rules(), rules(GUEST)]) } }),
      () => app.update(container(), { 'm2m:cnt': { acpi: pick([[idOf('owner')], null]) } }),
      () => app.delete(anyForm('temp')),
      restore,
      restore,
    ];

    await restore();
    const questions = Array.from({ length: 14 }, () => {
      const [form, path] = [pick(Object.values(forms)), pick(CONTAINERS)];
      const suffix = pick(['?atrl=cni+lbl+st', '/la?atrl=con', '/ol?atrl=con', '?atrl=rn+con&rcn=4']);
      return { target: () => form(path) + suffix, originator: pick([site.originator, site.originator, GUEST]) };
    });
    questions.push(
      { target: () => `${site.ae}/sensors/fopt/la?atrl=con`, originator: site.originator },
      { target: () => `${site.ae}/secret?atrl=lbl`, originator: GUEST },
    );
    const ask = async (bridge, { target, originator }) => {
      const { rsc, json } = await application(bridge.urls.http, originator).retrieve(target(), { 'X-M2M-RI': 'r' });
      return [target(), rsc, rsc === 2000 && JSON.stringify(json, (key, value) => (key === 'rqi' ? 0 : value))];
    };
    const askAll = (bridge) => Promise.all(questions.map((question) => ask(bridge, question)));

    /** The CSE has served a read before the write, and its response arrives after it. */
    const overtakeRead = async (write) => {
      const target = `${container()}${pick(['?atrl=cni+lbl+st', '/la?atrl=con'])}`;
      const question = { target: () => target, originator: site.originator };
      questions[0] = question;
      // A DELETE empties the cache.
      await app.delete(`${site.ae}/none`);
      const held = holdNext(cse, ({ method }) => method === 'GET');
      const early = ask(cached, question);
      await held.arrived;
      await write(target.replace(/(\/la)?\?.*/, ''));
      held.release();
      await early;
    };
    writes.push(...Array(2).fill((text) => overtakeRead((target) => post(target, 4, instance(text)))));

    let survivors = 0;
    for (let step = 0; step < 40; step++) {
      // Reads that overlap the write may see either state, but must leave nothing of the earlier one behind.
      const overlaps = pick([true, false, false]);
      await Promise.all([pick(writes)(`v${step}`), overlaps && askAll(cached)]);
      const answers = [];
      for (const question of questions) {
        const before = cse.requests.length;
        answers.push(await ask(cached, question));
        if (!overlaps && cse.requests.length === before) survivors++;
      }
      expect([step, answers]).toEqual([step, await askAll(plain)]);
    }
    expect(survivors).toBeGreaterThan(20);
  });
});

describe('the cache keeps what a change cannot affect', () => {
  async function start(options = {}) {
    const live = await startLive({ ...CACHE, ...options });
    const app = live.site.through(live.bridge);
    /** Whether a partial retrieve is answered without asking the CSE for it. */
    const isHit = async (target) => {
      const before = live.readsOf(target.slice(1)).length;
      expect((await app.retrieve(`${target}?atrl=rn`)).rsc).toBe(2000);
      return live.readsOf(target.slice(1)).length === before;
    };
    return { ...live, app, isHit, other: `${live.site.ae}/humidity/la` };
  }

  test.each([
    ['a new instance, by name', ({ app, site }) => app.create(site.temp, 4, instance('1'))],
    ['a new instance, by ID', ({ app, site }) => app.create(`/${site.ri}`, 4, instance('1'))],
    ['an update, by name', ({ app, site }) => app.update(site.temp, labelled(['x']))],
    ['an update, by ID', ({ app, site }) => app.update(`/${site.ri}`, labelled(['x']))],
    ['the deletion of the oldest instance', ({ app, site }) => app.delete(`${site.temp}/ol`)],
    ['a new container', ({ app, site }) => app.create(site.temp, 3, { 'm2m:cnt': {} })],
    ['a patch', ({ bridge, site }) => bridge.patch('/', [{ n: `${site.temp.slice(1)}/lbl`, vs: 'x' }], site.from())],
  ])('%s', async (_what, write) => {
    const live = await start();
    const { site, isHit, other } = live;
    const hits = () => Promise.all([other, site.temp, `/${site.ri}`, `/${site.ri}/la`].map(isHit));
    await hits();
    await write(live);
    expect(await hits()).toEqual([true, false, false, false]);
  });

  test.each([
    ['a change of policies', ({ app, site }) => app.update(site.temp, { 'm2m:cnt': { acpi: null } })],
    ["a change of a group's members", ({ app, site }) => app.update(`${site.ae}/patchy`, { 'm2m:grp': { mid: [] } })],
    ['a body that is too large to read', ({ app, site }) => app.update(site.temp, labelled(['x'.repeat(20_000)]))],
    ['a query that is not known', ({ app, site }) => app.update(`${site.temp}?to=x`, labelled(['x']))],
    [
      'another method in a header',
      ({ app, site }) => app.update(site.temp, labelled([]), { 'X-Method-Override': 'x' }),
    ],
    ['an address with an empty segment', ({ app, site }) => app.update(`${site.ae}//temp`, labelled([]))],
  ])('but nothing after %s', async (_what, write) => {
    const live = await start();
    await live.isHit(live.other);
    await write(live);
    expect(await live.isHit(live.other)).toBe(false);
  });

  test.each(['la', 'LA', 'temp/Ol'])('but nothing below a deleted container at %s', async (path) => {
    const { app, site, isHit } = await start();
    const [, parent, rn] = /(.*)\/(.*)/.exec(`${site.ae}/${path}`);
    const outer = await app.create(parent, 3, { 'm2m:cnt': { rn } });
    const { ri } = await app.create(`/${outer.ri}`, 3, { 'm2m:cnt': {} });
    const read = async () => (await app.retrieve(`/${ri}?atrl=rn`)).rsc;
    await isHit(parent);
    expect(await read()).toBe(2000);
    expect((await app.delete(`${parent}/${rn}`)).rsc).toBe(2002);
    expect(await read()).toBe(4004);
  });

  test('a container that is read only by its ID, once a write has shown its path', async () => {
    const { app, site, isHit } = await start();
    await app.create(site.temp, 4, instance('1'));
    await isHit(`/${site.ri}/la`);
    await app.create(`${site.ae}/humidity`, 4, instance('2'));
    expect(await isHit(`/${site.ri}/la`)).toBe(true);
  });

  test('a read that is under way during a write elsewhere', async () => {
    const { cse, app, site, isHit, other } = await start();
    const held = holdNext(cse, ({ to }) => to.endsWith('humidity/la'));
    const early = isHit(other);
    await held.arrived;
    await app.create(site.temp, 4, instance('1'));
    held.release();
    expect([await early, await isHit(other)]).toEqual([false, true]);
  });

  test.each([
    ['notified', {}],
    ['polled', { pollMs: 20, notifyUrl: 'http://127.0.0.1:1' }],
  ])('while an observer of another container is %s', async (_how, options) => {
    const { bridge, site, app, isHit, other } = await start(options);
    const events = await site.observe(bridge, `${site.temp}/la?atrl=con`);
    await events.next();
    const count = async () => (await app.retrieve(`/${site.ri}?atrl=cni`)).json['m2m:cnt'].cni;
    await Promise.all([isHit(other), count()]);
    await site.add('23');
    expect(await events.next()).toEqual(instance('23'));
    expect([await isHit(other), await count()]).toEqual([true, 4]);
  });

  test('but no privilege that a notification shows to have changed', async () => {
    const { bridge, site, isHit, other } = await start();
    const events = await site.observe(bridge, `${site.temp}?atrl=lbl`);
    await events.next();
    await eventually(async () => expect(await site.subscriptionsOn()).toHaveLength(1));
    const label = async (text) => (await site.label([text]), events.next());
    await label('first');
    await isHit(other);
    await label('second');
    expect(await isHit(other)).toBe(true);
    await site.owner.update(site.temp, { 'm2m:cnt': { lbl: ['third'], acpi: [`${site.ae.slice(1)}/owner`] } });
    await events.next();
    expect(await isHit(other)).toBe(false);
  });
});
