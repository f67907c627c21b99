import { startBridge } from './bridge.js';
import { closeAfterTest, tempDirectory } from './cleanup.js';
import { serveCli } from './cli.js';
import { buildSite, nextInstance, nextInstant } from './cse-site.js';
import { eventually, openEvents } from './live.js';
import { application } from './onem2m.js';
import { acme, startCse } from './stand-in-cse/index.js';

/** So long that within a test only a notification or a write through the bridge can wake an observer. */
export const NEVER_MS = 600_000;

/** A site on a CSE, with what tests of live values do to it directly. */
export async function liveSite(url, admin) {
  const site = await buildSite(url, admin);
  const { owner, temp, originator } = site;
  const from = (fr = originator) => ({ 'X-M2M-Origin': fr });
  return {
    ...site,
    from,
    add: (con, container = temp) => nextInstant().then(() => owner.create(container, 4, nextInstance(con))),
    label: (lbl, target = temp) => owner.update(target, { 'm2m:cnt': { lbl } }),
    /** An application of the site's owner that goes through a bridge. */
    through: (bridge) => application(bridge.urls.http, originator),
    /** An event stream whose `next()` is the event's JSON. */
    async observe(bridge, target, fr = originator) {
      const events = await openEvents(bridge.urls?.http ?? bridge.url, target, { headers: from(fr) });
      return { ...events, event: events.next, next: async () => (await events.next())?.json };
    },
    async subscriptionsOn(target = temp) {
      const { json } = await owner.retrieve(`${target}?rcn=4&ty=23&lvl=2`);
      return [Object.values(json)[0]['m2m:sub'] ?? []].flat();
    },
  };
}

/** A stand-in CSE with a site, and a bridge in front of it. */
export async function startLive(options = {}, profile = acme) {
  const cse = await startCse(profile);
  const site = await liveSite(cse.url, profile.admin);
  const bridge = await startBridge({ cse: cse.url, pollMs: NEVER_MS, ...options });
  const readsOf = (suffix) => cse.requests.filter(({ method, to }) => method === 'GET' && to.endsWith(suffix));
  return { cse, site, bridge, readsOf };
}

/** Holds back the response to the next request that passes `test`, after the CSE has served it. */
export function holdNext(cse, test) {
  let arrive, release;
  const arrived = new Promise((resolve) => (arrive = resolve));
  const released = new Promise((resolve) => (release = resolve));
  let isUsed = false;
  cse.hook(async (request, proceed) => {
    if (isUsed || !test(request)) return proceed();
    isUsed = true;
    const response = await proceed();
    arrive();
    await released;
    return response;
  });
  return { arrived, release };
}

export const instance = (con) => ({ 'm2m:cin': { con } });
export const labelled = (lbl) => ({ 'm2m:cnt': { lbl } });

/** The first event of a stream that passes `test`. */
export async function until(events, test) {
  for (;;) {
    const event = await events.event();
    if (!event || test(event)) return event;
  }
}

/** What holds for live values on every CSE, real or not. `cseOf` resolves to its `url` and `admin`. */
export function describeLiveValues(cseOf) {
  let site, start, url;
  beforeEach(async () => {
    const cse = await cseOf();
    url = cse.url;
    site = closeAfterTest(await liveSite(url, cse.admin));
    start = (options) => startBridge({ cse: url, pollMs: NEVER_MS, ...options });
  });
  const hasNoSubscriptions = () => eventually(async () => expect(await site.subscriptionsOn()).toEqual([]));

  test('observers at all addresses of a container share one subscription, which goes with the last', async () => {
    const bridge = await start();
    const latest = await site.observe(bridge, `${site.temp}/la?atrl=con`);
    const labels = await site.observe(bridge, `/${site.ri}?atrl=lbl`);
    expect(await latest.next()).toEqual(instance('22.5'));
    await labels.next();
    await eventually(async () => expect(await site.subscriptionsOn()).toHaveLength(1));

    await site.add('23.5');
    expect(await latest.next()).toEqual(instance('23.5'));
    latest.close();
    await site.label(['new']);
    expect(await labels.next()).toEqual(labelled(['new']));
    labels.close();
    await hasNoSubscriptions();
  });

  test('a subtree is followed, and shows no subscription of the bridge', async () => {
    const bridge = await start();
    const events = await site.observe(bridge, `${site.temp}?lvl=1`);
    await events.next();
    await site.owner.create(site.temp, 3, { 'm2m:cnt': { rn: 'inner' } });
    const seen = await until(events, ({ records }) => records.some(({ n }) => n.endsWith('/inner/rn')));
    const { records } = await bridge.get(`${site.temp}?lvl=2`, site.from());
    expect(await site.subscriptionsOn()).not.toEqual([]);
    expect([...seen.records, ...records].filter(({ n }) => n.includes('senml-bridge'))).toEqual([]);
  });

  test('subscriptions are renewed, and removed at close', async () => {
    const bridge = await start({ pollMs: 50 });
    await (await site.observe(bridge, `${site.temp}?atrl=lbl`)).next();
    const current = async () => (await site.subscriptionsOn())[0];
    await eventually(async () => expect(await current()).toBeDefined());
    const { ri, et } = await current();
    await eventually(async () => expect((await current()).et > et).toBe(true));
    expect((await current()).ri).toBe(ri);
    await bridge.close();
    expect(await site.subscriptionsOn()).toEqual([]);
  });

  test('the next start removes the subscriptions of a bridge that was killed', async () => {
    const data = tempDirectory();
    const killed = await serveCli(['--cse', url, '--data', data]);
    await (await site.observe(killed, `${site.temp}?atrl=lbl`)).next();
    await eventually(async () => expect(await site.subscriptionsOn()).toHaveLength(1));
    await killed.stop('SIGKILL');
    await start({ data });
    await hasNoSubscriptions();
  });

  test('the deletion of the resource ends the observation', async () => {
    const events = await site.observe(await start({ pollMs: 100 }), `${site.temp}?atrl=lbl`);
    await events.next();
    await site.owner.delete(site.temp);
    expect(await events.event()).toMatchObject({ event: 'error' });
    expect(await events.event()).toBeUndefined();
  });

  test("a group's members are polled", async () => {
    const events = await site.observe(await start({ pollMs: 50 }), `${site.ae}/sensors/fopt/la?atrl=con`);
    await events.next();
    await site.add('41', `${site.ae}/humidity`);
    const members = (await events.next())['m2m:agr']['m2m:rsp'];
    expect(members.map(({ pc }) => pc)).toContainEqual(instance('41'));
  });

  test('the cache holds until a write through the bridge or a notification', async () => {
    const bridge = await start({ cache: { maxAgeMs: NEVER_MS } });
    const latest = async () => (await site.through(bridge).retrieve(`${site.temp}/la?atrl=con`)).json;
    await latest();
    await site.add('1');
    expect(await latest()).toEqual(instance('22.5'));
    await nextInstant();
    await site.through(bridge).create(`/${site.ri}`, 4, nextInstance('2'));
    expect(await latest()).toEqual(instance('2'));

    await (await site.observe(bridge, `${site.temp}?atrl=lbl`)).next();
    await latest();
    await site.add('3');
    await eventually(async () => expect(await latest()).toEqual(instance('3')));
  });
}
