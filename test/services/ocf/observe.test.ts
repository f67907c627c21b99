import { openEvents } from '../../support/live.js';
import { B, BASELINE, collection, light, link, LL, startDevice } from '../../support/ocf.js';

const BATCH = '/room?if=oic.if.b';
const on = (href, value) => ({ href, rep: { on: value } });
const unobservable = (href, parameters = {}) => link(href, { p: { bm: 1 }, ...parameters });

async function observing(target, links = ['/a', '/b'], ...more) {
  const device = await startDevice([collection('/room', links, LL, { floor: 1 }), light('/a'), light('/b'), ...more]);
  const { next } = device.observe(target);
  return { ...device, next, first: await next() };
}

describe('7.6.3.4.3 Observability', () => {
  test('the response shall have the representation and status of a RETRIEVE', async () => {
    const { first, retrieve } = await observing(BATCH);
    expect(first).toMatchObject({ code: '2.05', payload: (await retrieve(BATCH)).payload });
  });

  test('the request shall be forwarded to each linked Resource, and all notifications shall use the batch representation', async () => {
    const { set, next } = await observing(BATCH);
    await set({ 'a/on': true });
    expect((await next()).body).toEqual([on('/a', true), on('/b', false)]);
    await set({ 'b/on': true });
    expect((await next()).body).toEqual([on('/a', true), on('/b', true)]);
  });

  test('a Collection that is not marked Observable shall answer without observing', async () => {
    const { first, next } = await observing(BATCH, ['/a', unobservable('/room', { rel: 'self' })]);
    expect(first).toMatchObject({ code: '2.05', body: [on('/a', false)] });
    expect(await next()).toBeUndefined();
  });

  test('if an Observable Resource does not honour the request, the response shall say that none was', async () => {
    const refusing = collection('/in', [unobservable('/in', { rel: 'self' })], B);
    const { first, next } = await observing(BATCH, ['/a', '/in'], refusing);
    expect([first.code, await next()]).toEqual(['2.05', undefined]);
  });

  test("one Resource's error shall cancel all observations, and be returned", async () => {
    const { set, next } = await observing(BATCH);
    await set({ 'b/on': null, 'b/rt': null, 'b/if': null });
    expect(await next()).toMatchObject({ code: '4.04', body: [on('/a', false), { href: '/b', rep: {} }] });
    expect(await next()).toBeUndefined();
  });

  test("one Resource's Observe Cancel shall cancel all observations", async () => {
    const { set, next } = await observing(BATCH, ['/a', '/in'], collection('/in', [], B));
    await set({ 'in/links': [unobservable('/in', { rel: 'self' })] });
    const codes = [];
    for (let reply; (reply = await next());) codes.push(reply.code);
    expect(codes.at(-1)).toBe('5.03');
  });

  test.each([unobservable('/b'), { href: '/b' }])(
    'a Resource that its Link does not mark Observable shall not trigger notifications, which shall have its current value: %j',
    async (quiet) => {
      const { set, next, retrieve } = await observing(BATCH, ['/a', quiet]);
      await set({ 'b/on': true });
      await set({ 'room/floor': 2 });
      // A round trip, within which a wrong notification would have left.
      await retrieve('/b');
      await set({ 'a/on': true });
      expect((await next()).body).toEqual([on('/a', true), on('/b', true)]);
    },
  );

  test('each notification shall contain the Resources that the request would now include', async () => {
    const { set, next } = await observing(`${BATCH}&ins=1`, [link('/a', { ins: 1 }), '/b']);
    await set({ 'room/links': [link('/a'), link('/b', { ins: 1 })] });
    expect((await next()).body).toEqual([on('/b', false)]);
    await set({ 'b/on': true });
    expect((await next()).body).toEqual([on('/b', true)]);
  });

  test('Links should be observed through oic.if.ll, which shall notify all of them when one is added, updated or removed', async () => {
    const { set, next } = await observing(`/room?if=${LL}`, ['/a']);
    for (const links of [[link('/a'), link('/b')], [link('/a'), link('/b', { ins: 2 })], [link('/a')]]) {
      await set({ 'room/links': links });
      expect((await next()).body).toEqual(links);
    }
  });

  test('other Properties of the Collection may be observed through oic.if.baseline', async () => {
    const { set, next } = await observing(`/room?if=${BASELINE}`);
    await set({ 'room/floor': 2 });
    expect((await next()).body).toMatchObject({ floor: 2, links: [link('/a'), link('/b')] });
  });
});

test('a batch is an event stream over HTTP', async () => {
  const { bridge, set } = await observing(BATCH);
  const events = await openEvents(bridge.urls.http, BATCH);
  await events.next();
  await set({ 'a/on': true });
  expect((await events.next()).json).toEqual([on('/a', true), on('/b', false)]);
});
