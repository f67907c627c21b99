import { resourcesIn } from '../support/bridge.js';
import { openEvents } from '../support/live.js';
import { B, collection, light, link, startDevice } from '../support/ocf.js';

const on = (path, vb) => ({ n: `${path}/on`, vb });
const start = (links, more = [], options = {}) =>
  startDevice([collection('/room', links), light('/a'), light('/b'), light('/other'), ...more], options);

describe('a collection over SenML', () => {
  test.each([
    ['its members, and not itself', ['/a', '/b'], ['a', 'b']],
    ['only item and hosts Links', ['/a', link('/b', { rel: 'alternate' })], ['a']],
    ['itself through a self Link', ['/a', link('/room', { rel: ['self', 'item'] })], ['a', 'room']],
    ['the members of nested collections, in which a cycle ends', ['/a', '/in'], ['a', 'b']],
    ['nothing for Links that lead nowhere', ['/gone', '//', 'coap://127.0.0.1:9/b', '/a'], ['a']],
    ['an empty pack without members', [], []],
  ])('GET gives %s', async (_, links, expected) => {
    const { bridge } = await start(links, [collection('/in', ['/room', '/b', '/a'], B)]);
    expect(resourcesIn(await bridge.get('/room'))).toEqual(expected);
  });

  test('FETCH matches its members and its own Records, and nothing else', async () => {
    const { bridge } = await start(['/a']);
    const { records } = await bridge.fetch('/room', [{ n: 'a/on' }, { n: 'other/on' }, { n: 'room/rt' }]);
    expect(records.map(({ n }) => n)).toEqual(['room/rt', 'a/on']);
  });

  test('PATCH changes all of its members or none', async () => {
    const access = (action, name) => action === 'read' || name !== 'b/key';
    const { bridge } = await start(['/a', '/b'], [], { access });
    const state = async () => (await bridge.fetch('/room', [{ n: 'a/on' }, { n: 'b/on' }])).records;
    for (const refused of [on('other', true), { n: 'b/key', v: 1 }])
      expect((await bridge.patch('/room', [on('a', true), refused])).status).toBe(403);
    expect(await state()).toEqual([on('a', false), on('b', false)]);
    expect((await bridge.patch('/room', [on('a', true), on('b', true)])).status).toBe(204);
    expect(await state()).toEqual([on('a', true), on('b', true)]);
  });

  test('Observe follows its members and its Links', async () => {
    const { bridge, set } = await start(['/a']);
    const events = await openEvents(bridge.urls.http, '/room');
    await events.next();
    await set({ 'a/on': true });
    expect((await events.next()).records).toContainEqual(on('a', true));
    await set({ 'room/links': [link('/b')] });
    expect(resourcesIn(await events.next())).toEqual(['b']);
  });

  test('its links must be Links, though any other resource may have an attribute of that name', async () => {
    const { bridge } = await start(['/a']);
    const { status, json } = await bridge.patch('/', [{ n: 'room/links', v: 5 }]);
    expect([status, json.detail]).toEqual([422, expect.stringContaining('record 1 ("room/links")')]);
    await bridge.patch('/', [{ n: 'page/links', v: 5 }]);
    expect((await bridge.get('/page')).records).toEqual([{ n: 'page/links', v: 5 }]);
    expect((await bridge.patch('/', [{ n: 'page/rt', vs: 'oic.wk.col' }])).status).toBe(422);
  });
});
