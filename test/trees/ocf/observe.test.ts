import { recordToValue } from '../../../src/senml/value.js';
import { startBridge } from '../../support/bridge.js';
import { closeAfterTest } from '../../support/cleanup.js';
import { coapClientOf, eventually } from '../../support/live.js';
import { BASELINE, lamp, startDevice } from '../../support/stand-in-device.js';
import { IMPATIENT, mount, named, when } from './support.js';

const VALUE = named('light/1/value');

/** `next()` resolves to the values of the next result. */
function watch(engine, pack = VALUE) {
  const cancelled = new AbortController();
  const results = engine.watch('/', { pack, signal: cancelled.signal });
  return closeAfterTest({
    next: async () => (await results.next()).value.map((record) => recordToValue(record)),
    close: () => cancelled.abort(),
  });
}
const many = (engine, pack = VALUE) => Array.from({ length: 20 }, () => watch(engine, pack));
const nextOfAll = (observers) => Promise.all(observers.map((observer) => observer.next()));

describe('Observe', () => {
  test('a change on the device reaches a CoAP observer', async () => {
    const { device, bridge } = await mount();
    const observation = coapClientOf(bridge.urls.coap).observe('FETCH', '/', { format: 320, body: VALUE });
    expect((await observation.next()).records).toEqual([{ ...VALUE[0], vb: false }]);
    device.set('/light/1', { value: true });
    expect((await observation.next()).records).toEqual([{ ...VALUE[0], vb: true }]);
  });

  test('all observers share one observation, which ends with the last', async () => {
    const { device, engine } = await mount();
    const [last, ...others] = many(engine);
    await nextOfAll([last, ...others]);
    device.set('/light/1', { value: true });
    expect(await nextOfAll([last, ...others])).toEqual(Array(20).fill([true]));

    for (const observer of others) observer.close();
    device.set('/light/1', { value: false });
    expect(await last.next()).toEqual([false]);
    expect(device.takeRequests()).toEqual([`OBSERVE /light/1?if=${BASELINE}`]);
    last.close();
    await eventually(() => expect(device.observers).toBe(0));
  });

  test('a notification with part of the Resource causes one read for all', async () => {
    const { device, engine } = await mount();
    device.notified = (_, { value }) => ({ value });
    const observers = many(engine, named('light/1/n', 'light/1/value'));
    await nextOfAll(observers);
    device.takeRequests();
    device.set('/light/1', { value: true });
    expect(await nextOfAll(observers)).toEqual(Array(20).fill(['desk', true]));
    expect(device.takeRequests()).toEqual([`GET /light/1?if=${BASELINE}`]);
  });

  test('an observer does not join a read that began before the change', async () => {
    const { device, engine } = await mount();
    device.notified = (href, rep) => (href === '/light/1' ? { value: rep.value } : rep);
    const [both, one, dimmer] = [['light/1/value', 'light/2/value'], ['light/1/value'], ['dimmer/dimmingSetting']].map(
      (names) => watch(engine, named(...names)),
    );
    await nextOfAll([both, one, dimmer]);
    device.set('/light/1', { value: true });
    await nextOfAll([both, one]);

    let release;
    device.hook = when('GET', '/light/1', (_, proceed) => {
      const answer = structuredClone(proceed());
      return release ? answer : new Promise((resolve) => (release = () => resolve(answer)));
    });
    device.set('/light/2', { value: true });
    void both.next();
    await eventually(() => expect(release).toBeDefined());
    const next = one.next();
    device.set('/light/1', { value: false });
    // Notifications come in order, so this one shows that the light's has arrived.
    device.set('/dimmer', { dimmingSetting: 1 });
    await dimmer.next();
    release();
    expect(await next).toEqual([false]);
  });

  test('a Resource that is not observable triggers nothing, and is read once for each change of another', async () => {
    const { device, engine } = await mount();
    const observers = many(engine, named('light/1/value', 'door/openState'));
    await nextOfAll(observers);
    expect(device.takeRequests().filter((request) => request.startsWith('OBSERVE'))).toHaveLength(1);
    device.set('/door', { openState: 'Open' });
    device.set('/light/1', { value: true });
    expect(await nextOfAll(observers)).toEqual(Array(20).fill([true, 'Open']));
    expect(device.takeRequests()).toEqual([`GET /door?if=${BASELINE}`]);
  });

  test('a Resource that discovery does not list is observed if it lets itself be', async () => {
    const { device, engine } = await mount({ '/a': lamp({ bm: 0 }), '/b': lamp({ bm: 2 }) });
    const observer = watch(engine, named('a/value', 'b/value', 'c/value'));
    expect(await observer.next()).toEqual([false, false]);
    device.set('/b', { value: true });
    expect(await observer.next()).toEqual([false, true]);
  });

  test('a patch shows even where the device does not notify of it', async () => {
    const { device, engine } = await mount();
    const observer = watch(engine);
    await observer.next();
    device.hook = when('POST', '/light/1', ({ body }) => {
      Object.assign(device.resources['/light/1'].rep, body);
      return { code: '2.04' };
    });
    await engine.patch('/', [{ ...VALUE[0], vb: true }]);
    expect(await observer.next()).toEqual([true]);
  });

  test('it fails if the device does not honour it', async () => {
    const { device, engine } = await mount();
    device.hook = (_, proceed) => ({ ...proceed(), observable: false });
    const observer = watch(engine);
    expect(await observer.next()).toEqual([false]);
    await expect(observer.next()).rejects.toThrow('does not observe');
  });

  test('an error from one Resource ends it, and the observations of the others', async () => {
    const { device, engine } = await mount({ '/a': lamp(), '/b': lamp() });
    const observer = watch(engine, named('a/value', 'b/value'));
    await observer.next();
    device.set('/a', {});
    device.resources['/a'].if = [];
    await expect(observer.next()).rejects.toMatchObject({ kind: 'denied' });
    await eventually(() => expect(device.observers).toBe(0));
  });
});

describe('a device that is down', () => {
  test('does not hold up the start, gives 5.04, and is found when it comes', async () => {
    const device = await startDevice();
    await device.stop();
    const bridge = await startBridge({ ocf: { hall: device.url }, ...IMPATIENT });
    const fetch = () => coapClientOf(bridge.urls.coap).request('FETCH', '/', { format: 320, body: VALUE });
    expect(await fetch()).toMatchObject({ code: '5.04', text: expect.stringContaining('the OCF device "hall"') });
    expect((await bridge.patch('/', [{ n: 'own/a', v: 1 }])).status).toBe(204);
    await device.start();
    expect((await fetch()).code).toBe('2.05');
  });

  test('gives 504 to a patch, and takes one when it is back', async () => {
    const { device, bridge } = await mount(undefined, IMPATIENT);
    const patch = async () => (await bridge.patch('/', [{ ...VALUE[0], vb: true }])).status;
    await device.stop();
    expect(await patch()).toBe(504);
    await device.start();
    expect(await patch()).toBe(204);
  });

  test('is found on its new port by the very next request, with its new Resources', async () => {
    const { device, engine } = await mount(undefined, { limits: { upstreamTimeoutMs: 1600 } });
    await device.stop();
    device.resources['/fan'] = lamp();
    await device.start();
    expect(await engine.fetch('/', VALUE)).toHaveLength(1);
    expect(await engine.read('/hall', 1)).toContainEqual({ n: 'hall/fan/value', vb: false });
  });

  test.each([true, false])('keeps its observers across a restart (on the same port: %s)', async (samePort) => {
    const { device, engine } = await mount(undefined, IMPATIENT);
    const observer = watch(engine);
    await observer.next();
    await eventually(() => expect(device.takeRequests()).toContain('GET /oic/d'));
    // The first check has been answered once a later request is.
    await engine.fetch('/', named('door/openState'));
    await device.stop();
    device.set('/light/1', { value: true });
    await device.start({ samePort });
    expect(await observer.next()).toEqual([true]);
    device.set('/light/1', { value: false });
    expect(await observer.next()).toEqual([false]);
  });

  test('ends its observers with 5.04', async () => {
    const { device, bridge } = await mount(undefined, IMPATIENT);
    const observation = coapClientOf(bridge.urls.coap).observe('GET', '/hall/light/1', { accept: 110 });
    await observation.next();
    await device.stop();
    expect(await observation.next()).toMatchObject({ code: '5.04', observing: false });
  });
});
