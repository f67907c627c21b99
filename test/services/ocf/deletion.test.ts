import { startBridge } from '../../support/bridge.js';
import { tempDirectory } from '../../support/cleanup.js';
import { coapClientOf, openEvents } from '../../support/live.js';
import { light, startDevice as startWith } from '../../support/ocf.js';
import { describePostgres, postgresUrl } from '../../support/postgres.js';
import { collection, lamp, startDevice } from '../../support/stand-in-device.js';
import { IMPATIENT, mount, named } from '../../trees/ocf/support.js';

const VALUES = named('a/value', 'b/value');
const hrefsIn = ({ body }) => body.map(({ href }) => href);
const valuesIn = ({ records }) => records.filter(({ n }) => n.endsWith('/value')).map(({ n }) => `/${n.slice(0, -6)}`);

async function start(options = {}) {
  const device = await startDevice({ '/a': lamp(), '/b': lamp(), '/set': collection(['/a', '/b']) });
  const client = await startWith([light('/own')], { ocf: { hall: device.url }, ...IMPATIENT, ...options });
  const coap = coapClientOf(client.bridge.urls.coap);
  const get = (target) => coap.observe('GET', target, { accept: 110 });
  return { device, ...client, get, fetch: (target, body) => coap.observe('FETCH', target, { format: 320, body }) };
}

describe('when a device deletes a member and drops its Link', () => {
  test.each([
    ['the batch', ({ observe }) => observe('/hall/set?if=oic.if.b'), hrefsIn],
    ['the Collection in SenML', ({ get }) => get('/hall/set'), valuesIn],
    ['a Fetch of the Collection', ({ fetch }) => fetch('/hall/set', VALUES), valuesIn],
    ['a Fetch of the device', ({ fetch }) => fetch('/hall', VALUES), valuesIn],
    ['the whole device', ({ get }) => get('/hall?lvl=1'), valuesIn],
  ])('an observer of %s gets the smaller result, and sees the member come back', async (_, open, membersIn) => {
    const { device, ...client } = await start();
    const observation = open(client);
    const until = async (expected) => {
      let reply;
      do expect((reply = await observation.next()).code).toBe('2.05');
      while (membersIn(reply).toSorted().join() !== expected);
      return reply;
    };
    await until('/hall/a,/hall/b');
    device.remove('/b', '/set');
    await until('/hall/a');

    device.resources['/b'] = lamp();
    device.link('/set', ['/a', '/b']);
    await until('/hall/a,/hall/b');
    device.set('/b', { value: true });
    let reply;
    do reply = await until('/hall/a,/hall/b');
    while (!JSON.stringify(reply.body ?? reply.records).includes('true'));
  });
});

test('a member that goes while it is still linked ends the observation of a batch', async () => {
  const { device, observe } = await start();
  const { next } = observe('/hall/set?if=oic.if.b');
  await next();
  device.remove('/b');
  expect(await next()).toMatchObject({ code: '4.04', body: [{ href: '/hall/a' }, { href: '/hall/b', rep: {} }] });
  expect(await next()).toBeUndefined();
});

describe("a Fetch observer whose selection is empty hears of its target's removal", () => {
  test.each([
    ['a Property that it lacks', named('b/absent')],
    ['a name elsewhere', [{ n: 'own/on' }]],
  ])('on a device, with %s', async (_, pack) => {
    const { device, fetch } = await start();
    const observation = fetch('/hall/b', pack);
    expect((await observation.next()).records).toEqual([]);
    device.remove('/b', '/set');
    expect((await observation.next()).code).toBe('4.04');
  });

  test.each([
    ['/deep', 'memory'],
    ['/deep/down', 'LMDB'],
  ])('at %s in %s', async (target, store) => {
    const { fetch, set } = await start(store === 'LMDB' ? { data: tempDirectory() } : {});
    await set({ 'deep/down/x': 1 });
    const observation = fetch(target, [{ n: 'deep/down/absent' }]);
    expect((await observation.next()).records).toEqual([]);
    await set({ 'deep/down/x': null });
    expect((await observation.next()).code).toBe('4.04');
  });

  describePostgres('in PostgreSQL', () => {
    test.each([
      ['/deep', 'the same'],
      ['/deep/down', 'another'],
    ])('at %s, by %s replica', async (target, replica) => {
      const data = await postgresUrl();
      const { fetch, set, bridge } = await start({ data });
      const { engine } = replica === 'another' ? await startBridge({ data }) : bridge;
      await set({ 'deep/down/x': 1 });
      const observation = fetch(target, [{ n: 'deep/down/absent' }]);
      expect((await observation.next()).records).toEqual([]);
      await engine.patch('/', [{ n: 'deep/down/x', v: null }]);
      expect((await observation.next()).code).toBe('4.04');
    });
  });
});

describe('a deleted Resource that nobody observes', () => {
  test.each(['/hall/floor/b', '/hall/floor'])('leaves nothing at %s, until it is back', async (target) => {
    const { device, engine } = await mount({ '/a': lamp(), '/floor/b': lamp() });
    const fetch = (name) => engine.fetch(target, named(`floor/b/${name}`));
    device.remove('/floor/b');
    for (const read of [() => engine.read(target, 1), () => fetch('value'), () => fetch('rt')])
      await expect(read()).rejects.toMatchObject({ kind: 'not-found' });

    device.resources['/floor/b'] = lamp();
    expect(await fetch('value')).toEqual([{ n: 'hall/floor/b/value', vb: false }]);
    expect(await fetch('absent')).toEqual([]);
  });

  test('leaves /oic/res once a read has missed it', async () => {
    const { device, retrieve } = await start();
    expect(hrefsIn(await retrieve('/oic/res'))).toContain('/hall/b');
    device.remove('/b', '/set');
    expect((await retrieve('/hall/b')).code).toBe('4.04');
    expect(hrefsIn(await retrieve('/oic/res'))).not.toContain('/hall/b');
  });
});

describe('/oic/res', () => {
  test('has the whole Device as its batch', async () => {
    const { retrieve } = await start();
    const { code, body } = await retrieve('/oic/res?if=oic.if.b');
    expect([code, hrefsIn({ body })]).toEqual([
      '2.05',
      ['/oic/d', '/oic/p', '/own', '/hall/a', '/hall/b', '/hall/set'],
    ]);
    expect(body).toContainEqual({ href: '/oic/d', rep: (await retrieve('/oic/d')).body });
    expect((await retrieve('/oic/res?if=oic.if.b&rt=oic.r.light')).body).toEqual([
      { href: '/own', rep: { on: false } },
    ]);
  });

  test("notifies an observer of that batch of a device's change", async () => {
    const { device, observe } = await start();
    const { next } = observe('/oic/res?if=oic.if.b&href=/hall/a');
    await next();
    device.set('/a', { value: true });
    expect((await next()).body).toEqual([{ href: '/hall/a', rep: { value: true } }]);
  });

  test('can be observed with no interface, also as an event stream', async () => {
    const { observe, set, bridge } = await start();
    const { next } = observe('/oic/res');
    const events = await openEvents(bridge.urls.http, '/oic/res');
    await Promise.all([next(), events.next()]);
    await set({ 'fan/rt': ['oic.r.fan'] });
    expect(hrefsIn(await next())).toContain('/fan');
    expect(hrefsIn({ body: (await events.next()).json })).toContain('/fan');
  });
});
