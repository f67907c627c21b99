import { createBridge } from '../../../src/index.js';
import { isReachableFrom } from '../../../src/trees/cse/live/reachable-url.js';
import { SubscriptionNotes } from '../../../src/trees/cse/live/subscription-notes.js';
import { MemoryStore } from '../../../src/stores/store.js';
import { closeAfterTest } from '../../support/cleanup.js';
import { describeLiveValues, holdNext, instance, labelled, startLive, until } from '../../support/cse-live.js';
import { coapClientOf, eventually, openEvents } from '../../support/live.js';
import { DROP, mobius2, PROFILES, refusal, startCse, tinyIoT } from '../../support/stand-in-cse/index.js';
import { subscriptionsIn } from '../../support/stand-in-cse/subscriptions.js';

describe.each(PROFILES)('live values from $name', (profile) => {
  describeLiveValues(async () => ({ url: (await startCse(profile)).url, admin: profile.admin }));
});

const isSubscribing = ({ method, ty }) => method === 'POST' && ty === 23;
const notificationPath = (cse) => new URL(subscriptionsIn(cse.resources)[0].attributes.nu[0]).pathname;

/** `startLive`, with an observer of the latest value that has had its first event. */
async function observing(options = {}, profile = undefined, prepare = () => undefined) {
  const live = await startLive(options, profile);
  prepare(live.cse);
  const events = await live.site.observe(live.bridge, `${live.site.temp}/la?atrl=con`);
  expect(await events.next()).toEqual(instance('22.5'));
  return { ...live, events };
}

describe('observers', () => {
  test('cost one subscription and one read for a change, however many they are', async () => {
    const { cse, site, bridge, readsOf } = await startLive();
    const all = await Promise.all(Array.from({ length: 100 }, () => site.observe(bridge, `${site.temp}/la?atrl=con`)));
    await Promise.all(all.map((events) => events.next()));
    await site.add('1');
    await Promise.all(all.map((events) => events.next()));
    const before = readsOf('/la').length;
    await site.add('2');
    for (const events of all) expect(await events.next()).toEqual(instance('2'));
    expect(readsOf('/la').length - before).toBe(1);
    expect(cse.requests.filter(isSubscribing)).toHaveLength(1);
  });

  test('of a full RETRIEVE over CoAP get each change', async () => {
    const { site, bridge, cse } = await startLive({ originator: 'CAdmin' });
    const observation = coapClientOf(bridge.urls.coap).observe('GET', `${site.temp}/la?rcn=1`, { accept: 10001 });
    expect((await observation.next()).json).toMatchObject(instance('22.5'));
    await site.add('1');
    expect((await observation.next()).json).toMatchObject(instance('1'));
    expect(subscriptionsIn(cse.resources)).toHaveLength(1);
  });

  test('of a Fetch get the first instance of an empty container', async () => {
    const { site, bridge } = await startLive();
    const n = `${site.ae.slice(1)}/empty/la/con`;
    const events = await openEvents(bridge.urls.http, site.ae, { pack: [{ n }], headers: site.from() });
    expect((await events.next()).records).toEqual([]);
    await site.add('1', `${site.ae}/empty`);
    expect((await events.next()).records).toEqual([{ n, vs: '1' }]);
  });

  test('get nothing that their originator may not read, though another observes it', async () => {
    const { site, bridge, cse } = await startLive();
    const secret = `${site.ae}/secret`;
    const admin = await site.observe(bridge, `${secret}?atrl=lbl`, 'CAdmin');
    const owner = await site.observe(bridge, `${secret}?atrl=lbl`);
    await Promise.all([admin.next(), owner.next()]);
    expect((await site.observe(bridge, `${secret}?atrl=lbl`, 'Cother')).status).toBe(403);
    expect(subscriptionsIn(cse.resources).map(({ creator }) => creator)).toEqual(['CAdmin', site.originator]);

    const { attributes } = cse.resources.find(`${site.ae.slice(1)}/owner`).resource;
    attributes.pv = { acr: [{ acor: [site.originator], acop: 4 }] };
    await site.label(['hidden'], secret);
    expect(await admin.next()).toEqual(labelled(['hidden']));
    expect(await owner.event()).toMatchObject({ event: 'error' });
  });

  test('who join later do not get what was read before the right to it was lost', async () => {
    const { site, bridge, cse } = await observing();
    cse.resources.find(site.ri).resource.attributes.acpi = [];
    expect((await site.observe(bridge, `${site.temp}/la?atrl=con`)).status).toBe(403);
  });

  test('miss no change that falls into a read', async () => {
    const { site, cse, events } = await observing();
    const held = holdNext(cse, ({ to }) => to.endsWith('/la'));
    await site.add('1');
    await held.arrived;
    await site.add('2');
    held.release();
    expect(await until(events, ({ json }) => json['m2m:cin'].con === '2')).toBeDefined();
  });

  test('miss no change that comes before the subscription', async () => {
    const { site, cse, bridge } = await startLive();
    cse.hook((request, proceed) => {
      if (isSubscribing(request))
        cse.resources.create(cse.resources.find(site.ri).resource, 'm2m:cin', 4, { con: '1' });
      return proceed();
    });
    const events = await site.observe(bridge, `${site.temp}/la?atrl=con`);
    expect(await until(events, ({ json }) => json['m2m:cin'].con === '1')).toBeDefined();
  });

  test('get a change that the CSE shows only after its notification', async () => {
    const { site, cse, events } = await observing();
    await site.add('1');
    await events.next();
    const answers = [{ rsc: 2000, pc: cse.resources.find(`${site.ri}/la`).resource.content() }];
    cse.hook((request, proceed) => (request.to.endsWith('/la') && answers.pop()) || proceed());
    await site.add('2');
    expect(await events.next()).toEqual(instance('2'));
  });

  test.each([
    ['drops every connection', DROP],
    ['answers with errors', { status: 503 }],
  ])('outlast a CSE that %s and loses its subscriptions', async (_how, failure) => {
    const { site, cse, events, readsOf } = await observing({ pollMs: 20 });
    let isDown = true;
    cse.hook((_request, proceed) => (isDown ? failure : proceed()));
    for (const each of subscriptionsIn(cse.resources)) cse.resources.delete(each);
    cse.resources.create(cse.resources.find(site.ri).resource, 'm2m:cin', 4, { con: '1' });
    const before = readsOf('/la').length;
    await eventually(() => expect(readsOf('/la').length).toBeGreaterThan(before + 2));
    isDown = false;
    expect(await events.next()).toEqual(instance('1'));
    await eventually(() => expect(subscriptionsIn(cse.resources)).toHaveLength(1));
  });

  test('are refused past the limit of observed reads', async () => {
    const { site, bridge } = await observing({ limits: { observedReads: 1 } });
    expect((await site.observe(bridge, `${site.temp}/la?atrl=rn`)).status).toBe(200);
    expect((await site.observe(bridge, site.temp)).status).toBe(503);
  });
});

describe('polling', () => {
  const refuse = (cse) => cse.hook((request, proceed) => (isSubscribing(request) ? refusal(4103, 'no') : proceed()));

  test('takes over where a subscription is refused', async () => {
    const { site, events } = await observing({ pollMs: 20 }, undefined, refuse);
    await site.add('1');
    expect(await events.next()).toEqual(instance('1'));
  });

  test('is cut short by a write through the bridge', async () => {
    const { site, bridge, events } = await observing({}, undefined, refuse);
    await site.through(bridge).create(site.temp, 4, instance('1'));
    expect(await events.next()).toEqual(instance('1'));
  });

  test('goes on until a CSE that verifies nothing has shown that it reaches the bridge', async () => {
    const elsewhere = await startCse();
    const { site, bridge, events, cse } = await observing({ notifyUrl: `${elsewhere.origin}/prefix/` }, mobius2);
    expect(notificationPath(cse)).toMatch(/^\/prefix\/\.bridge\/notify\/[0-9a-f]{32}$/);
    await site.through(bridge).create(site.temp, 4, instance('1'));
    expect(await events.next()).toEqual(instance('1'));
  });

  test('serves a bridge with no listener, and finds a resource that was missing', async () => {
    const { site, cse } = await startLive();
    const { engine } = closeAfterTest(await createBridge({ cse: cse.url, pollMs: 20 }));
    const n = `${site.ae.slice(1)}/later/rn`;
    const results = engine.watch('', { pack: [{ n }] }, { originator: site.originator });
    expect((await results.next()).value).toEqual([]);
    await site.container('later');
    expect((await results.next()).value).toEqual([{ n, vs: 'later' }]);
    await results.return();
    expect(cse.requests.filter(isSubscribing)).toEqual([]);
  });

  test.each([
    ['http://192.0.2.1/cse', 'http://192.0.2.7:8790', true],
    ['http://localhost/cse', 'http://[::1]:8790', true],
    ['http://192.0.2.1/cse', 'http://127.0.0.1:8790', false],
    ['http://127.0.0.1/cse', 'http://0.0.0.0:8790', false],
    ['http://127.0.0.1/cse', 'http://[::]:8790', false],
  ])('is spared for %s by a listener at %s: %s', (cse, listening, expected) => {
    expect(isReachableFrom(cse, listening)).toBe(expected);
  });
});

describe('a subscription', () => {
  test('whose creation got no reply is found again, and not doubled', async () => {
    const lost = [DROP];
    const { cse, events } = await observing({ pollMs: 20 }, undefined, (each) =>
      each.hook(async (request, proceed) => {
        const response = await proceed();
        return (isSubscribing(request) && lost.pop()) || response;
      }),
    );
    await eventually(() => expect(cse.requests.some(({ method }) => method === 'PUT')).toBe(true));
    expect(subscriptionsIn(cse.resources)).toHaveLength(1);
    events.close();
    await eventually(() => expect(subscriptionsIn(cse.resources)).toEqual([]));
  });

  test('that cannot be removed at once is removed later', async () => {
    const { cse, events } = await observing({ pollMs: 20 });
    const failures = [DROP, refusal(5000, 'busy')];
    cse.hook((request, proceed) => (request.method === 'DELETE' && failures.pop()) || proceed());
    events.close();
    await eventually(() => expect(subscriptionsIn(cse.resources)).toEqual([]));
    expect(failures).toEqual([]);
  });

  test('that someone deletes is replaced at once, if the CSE says so', async () => {
    const { site, cse, events } = await observing({}, tinyIoT);
    await site.owner.delete(`/${subscriptionsIn(cse.resources)[0].attributes.ri}`);
    await eventually(() => expect(subscriptionsIn(cse.resources)).toHaveLength(1));
    await site.add('1');
    expect(await events.next()).toEqual(instance('1'));
  });

  test('of a deleted resource gets no more requests', async () => {
    const { site, cse, bridge, events } = await observing({ pollMs: 20 }, mobius2);
    const { ri } = subscriptionsIn(cse.resources)[0].attributes;
    await site.owner.delete(site.temp);
    await events.next();
    await bridge.close();
    expect(cse.requests.filter(({ method, to }) => method === 'DELETE' && to === ri)).toEqual([]);
  });

  test('is left out of discoveries', async () => {
    const { site, bridge } = await observing();
    const { 'm2m:uril': found } = await (await site.observe(bridge, `${site.temp}?fu=1&atrl=rn`)).next();
    expect(found.map((address) => address.split('/').at(-1))).toEqual(['v0', 'v1', 'v2']);
  });

  test('of another replica is left alone until that replica is gone', async () => {
    const store = new MemoryStore();
    const present = new Set(['other']);
    const as = (tenant) => ({
      tenant,
      select: (...args) => store.select(...args),
      update: (...args) => store.update(...args),
      isPresent: async (each) => present.has(each),
    });
    await new SubscriptionNotes(as('other'), 'cse').add({ originator: 'C1', parent: 'cnt1', name: 'sub' });
    expect(await new SubscriptionNotes(as('own'), 'cse').unclaimed()).toEqual([]);
    present.clear();
    expect(await new SubscriptionNotes(as('own'), 'cse').unclaimed()).toMatchObject([{ name: 'sub' }]);
    expect(await new SubscriptionNotes(as('own'), 'another-cse').unclaimed()).toEqual([]);
  });
});

describe('the notification route', () => {
  const post = (bridge, path, body) => bridge.send(path, { method: 'POST', body, headers: { 'X-M2M-RI': 'n1' } });

  test('takes no value from a notification', async () => {
    const { site, cse, bridge, events } = await observing();
    const reply = await post(bridge, notificationPath(cse), { 'm2m:sgn': { nev: { net: 3, rep: instance('false') } } });
    expect(reply).toMatchObject({ rsc: 2000, headers: { 'x-m2m-ri': 'n1' } });
    await site.add('1');
    expect(await events.next()).toEqual(instance('1'));
  });

  test('knows only the URLs of current subscriptions', async () => {
    const { cse, bridge, events } = await observing();
    const path = notificationPath(cse);
    expect((await post(bridge, `/.bridge/notify/${'0'.repeat(32)}`, {})).status).toBe(404);
    events.close();
    await eventually(async () => expect((await post(bridge, path, {})).status).toBe(404));
  });

  test('refuses a body over the limit, and still reads the change', async () => {
    const { site, cse, bridge, events } = await observing({ limits: { httpBodyBytes: 500 } });
    expect((await post(bridge, notificationPath(cse), ' '.repeat(501))).status).toBe(413);
    await site.add('x'.repeat(500));
    expect(await events.next()).toEqual(instance('x'.repeat(500)));
  });

  test("accepts tinyIoT's verification only for its own URLs", async () => {
    const { site, bridge, cse } = await observing({}, tinyIoT);
    const subscription = { 'm2m:sub': { nu: [`${bridge.urls.http}/.bridge/notify/${'0'.repeat(32)}`] } };
    await expect(site.owner.create(site.temp, 23, subscription)).rejects.toThrow('5204');
    expect(subscriptionsIn(cse.resources)).toHaveLength(1);
    expect((await bridge.send('/', { headers: { Long: 'x'.repeat(20_000) } })).status).toBe(431);
  });
});
