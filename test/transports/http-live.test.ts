import { DEMO_FILES, startBridge } from '../support/bridge.js';
import { tempFile } from '../support/cleanup.js';
import { eventually, openEvents } from '../support/live.js';

const A = { n: 'd/a', v: 1 };
const B = { n: 'd/e/b', v: 2 };
const start = (options = {}) => startBridge({ load: [tempFile([A, B]), ...DEMO_FILES], ...options });

describe('server-sent events', () => {
  test('a GET and a Fetch give the current Records, then each change', async () => {
    const bridge = await start();
    const all = await openEvents(bridge.urls.http, '/d?lvl=1');
    const one = await openEvents(bridge.urls.http, '/', { pack: [{ n: 'd/e/b' }] });
    expect(all.response.headers['content-type']).toBe('text/event-stream');
    expect([(await all.next()).records, (await one.next()).records]).toEqual([[A, B], [B]]);
    await bridge.patch('/', [{ ...A, v: 3 }]);
    expect((await all.next()).records).toEqual([{ ...A, v: 3 }, B]);
    await bridge.patch('/', [{ n: 'd/e/b', vs: 'two\nlines' }]);
    expect((await one.next()).records).toEqual([{ n: 'd/e/b', vs: 'two\nlines' }]);
  });

  test('a partial retrieve comes as oneM2M JSON, and a oneM2M resource otherwise as SenML', async () => {
    const { urls } = await start();
    const first = async (target) => (await openEvents(urls.http, target, { headers: { 'X-M2M-Origin': 'Cx' } })).next();
    expect((await first('/building/kitchen/lamp?atrl=state')).json).toEqual({ 'cod:binSh': { state: false } });
    expect((await first('/building/kitchen/lamp')).records).toContainEqual({
      n: 'building/kitchen/lamp/state',
      vb: false,
    });
  });

  test('a refusal is an ordinary reply at first, and later the last event', async () => {
    const bridge = await start();
    expect((await openEvents(bridge.urls.http, '/none')).status).toBe(404);
    const events = await openEvents(bridge.urls.http, '/d/e');
    await events.next();
    await bridge.patch('/', [{ ...B, v: null }]);
    expect([await events.next(), await events.next()]).toMatchObject([
      { event: 'error', json: { status: 404 } },
      undefined,
    ]);
  });

  test('a client that does not read skips to the latest state', async () => {
    const bridge = await start();
    const events = await openEvents(bridge.urls.http, '/d');
    const padding = { n: 'd/padding', vs: 'x'.repeat(2 ** 20) };
    for (let v = 1; v <= 100; v++) {
      await bridge.engine.patch('/', [{ ...A, v }, padding]);
      await new Promise(setImmediate);
    }
    let count = 1;
    while ((await events.next()).records[0].v !== 100) count++;
    expect(count).toBeLessThan(50);
  });

  test('a client that leaves frees its place', async () => {
    const { urls } = await start({ limits: { observers: 1 } });
    (await openEvents(urls.http, '/d')).close();
    await eventually(async () => expect((await openEvents(urls.http, '/d')).status).toBe(200));
  });
});

describe('entity tags', () => {
  test('If-None-Match gets 304 until the resource changes', async () => {
    const bridge = await start();
    const { etag } = (await bridge.get('/d')).headers;
    expect(await bridge.get('/d', { 'If-None-Match': `"other", W/${etag}` })).toMatchObject({
      status: 304,
      text: '',
      headers: { etag },
    });
    await bridge.patch('/', [{ ...A, v: 3 }]);
    expect((await bridge.get('/d', { 'If-None-Match': etag })).status).toBe(200);
    expect((await bridge.get('/d', { 'If-Match': etag })).status).toBe(412);
  });

  test('of concurrent patches with one If-Match, one is applied', async () => {
    const bridge = await start();
    const headers = { 'If-Match': (await bridge.get('/d')).headers.etag };
    const replies = await Promise.all([2, 3, 4, 5].map((v) => bridge.patch('/d', [{ ...A, v }], headers)));
    expect(replies.map(({ status }) => status).sort()).toEqual([204, 412, 412, 412]);
    expect((await bridge.get('/d')).records).toEqual([
      { ...A, v: 2 + replies.findIndex(({ status }) => status === 204) },
    ]);
  });

  test.each([
    ['a GET', (bridge) => bridge.get('/d'), B, 204],
    ['a GET of a level below', (bridge) => bridge.get('/d?lvl=1'), B, 412],
    ['a Fetch', (bridge) => bridge.fetch('/d', [{ n: 'd/a' }]), { n: 'd/c' }, 204],
    ['a Fetch', (bridge) => bridge.fetch('/d', [{ n: 'd/a' }]), A, 412],
  ])('the tag of %s covers what that gave', async (_what, read, changed, status) => {
    const bridge = await start();
    const headers = { 'If-Match': (await read(bridge)).headers.etag };
    await bridge.patch('/', [{ ...changed, v: 7 }]);
    expect((await bridge.patch('/d', [{ ...A, v: 9 }], headers)).status).toBe(status);
  });

  test("a tag that covers a container's history still matches", async () => {
    const [bridge, target] = [await start(), '/building/kitchen/temperature'];
    const headers = { 'If-Match': (await bridge.get(`${target}?lvl=1`)).headers.etag };
    expect((await bridge.patch(target, [{ n: `${target.slice(1)}/mni`, v: 5 }], headers)).status).toBe(204);
  });

  test.each(['"made-up"', 'W/"00"', '""', '"*"'])('If-Match: %s matches nothing', async (tag) => {
    expect((await (await start()).patch('/d', [{ ...A, v: 9 }], { 'If-Match': tag })).status).toBe(412);
  });
});
