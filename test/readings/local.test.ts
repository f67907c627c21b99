import { encodePack } from '../../src/senml/index.js';
import { DEMO_FILES, startBridge } from '../support/bridge.js';
import { tempDirectory, tempFile } from '../support/cleanup.js';
import { coapClientOf, openEvents } from '../support/live.js';
import { withToken } from '../support/security.js';
import { post, series, T0 } from './support.js';

const now = () => Date.now() / 1000;
const values = ({ records }) => records.map(({ v }) => v);
const remove = (bridge, target, headers = {}) => bridge.send(target, { method: 'DELETE', headers });

describe('a POST of readings', () => {
  test.each(['json', 'cbor', 'xml'])('in %s joins the history of each name', async (format) => {
    const bridge = await startBridge();
    const pack = [
      { bn: 'meter/', bt: T0, n: 'temp', u: 'Cel', v: 21.5 },
      { n: 'temp', u: 'K', v: 294.65 },
      { bn: 'dev1/', n: 'open', t: 1, vb: true },
    ];
    const type = { 'Content-Type': `application/senml+${format}` };
    for (let round = 0; round < 2; round++)
      expect((await post(bridge, '/dev1', encodePack(pack, format), type)).status).toBe(204);
    expect((await bridge.get('/dev1?lvl=1')).records).toEqual([
      { n: 'dev1/meter/temp', t: T0, u: 'Cel', v: 21.5 },
      { n: 'dev1/meter/temp', t: T0, u: 'K', v: 294.65 },
      { n: 'dev1/open', t: T0 + 1, vb: true },
    ]);
  });

  test('works over CoAP, as do a range and DELETE', async () => {
    const coap = coapClientOf((await startBridge()).urls.coap);
    expect((await coap.request('POST', '/d', { format: 110, body: series('a', 3) })).code).toBe('2.04');
    expect(values(await coap.request('GET', '/d?last=1', { accept: 110 }))).toEqual([2]);
    expect((await coap.request('DELETE', '/d')).code).toBe('2.02');
  });

  test('with no time is from now, and is a new reading each time', async () => {
    const { engine } = await startBridge();
    const start = now();
    await Promise.all([1, 2, 3].map(() => engine.append('/d', [{ n: 'a', v: 1 }])));
    expect((await engine.read('/d')).map(({ t }) => t >= start && t < now() + 1)).toEqual([true, true, true]);
  });

  test('with two values of one name and no times is told to give them', async () => {
    const reply = await post(await startBridge(), '/d', '[{"n":"a","v":1}]\n[{"n":"a","v":2}]');
    expect(reply.json).toMatchObject({ status: 409, record: 2, detail: expect.stringContaining('give each its "t"') });
  });

  test.each([
    [422, /record 2 \("d\/b"\), field "t": times are in seconds/, { n: 'b', t: 1700000000000, v: 1 }],
    [422, /record 2.*before July 1978/, { n: 'b', t: -1.6e9, v: 1 }],
    [422, /record 2.*null/, { n: 'b', v: null }],
    [422, /record 2.*no value/, { n: 'b' }],
    [422, /record 2.*end in/, { n: 'b/', v: 1 }],
    [409, /record 2.*another value/, { n: 'a', t: T0, v: 2 }],
  ])('is refused with %d, %s, and leaves nothing', async (status, detail, record) => {
    const bridge = await startBridge();
    const reply = await post(bridge, '/d', [{ n: 'a', t: T0, v: 1 }, record]);
    expect([reply.status, reply.json.detail]).toEqual([status, expect.stringMatching(detail)]);
    expect((await bridge.get('/d')).status).toBe(404);
  });

  test('in the lwm2m dialect stays a Fetch if it has names alone', async () => {
    const bridge = await startBridge({ dialect: 'lwm2m' });
    expect((await post(bridge, '/', [{ bn: '/3/0/', n: '9', t: T0, v: 80 }])).status).toBe(204);
    expect((await post(bridge, '/', [{ n: '/3' }])).json).toEqual([{ n: '/3/0/9', t: T0, v: 80 }]);
    const { etag } = (await post(bridge, '/', [{ n: '/3' }])).headers;
    expect((await post(bridge, '/', [{ n: '/3' }], { 'If-None-Match': etag })).status).toBe(304);
    expect((await bridge.get('/3/0/9')).json).toEqual([{ n: '/3/0/9', t: T0, v: 80 }]);
  });

  test('and a DELETE need the right to write all that they touch', async () => {
    const { settings, headers } = withToken({ '/d': 'read-write', '/d/locked': 'read' });
    const bridge = await startBridge({ principals: { device: settings } });
    expect((await post(bridge, '/d', [{ n: 'locked/a', v: 1 }], headers)).status).toBe(403);
    expect((await post(bridge, '/d', [{ n: 'open/a', v: 1 }], headers)).status).toBe(204);
    expect((await remove(bridge, '/d', headers)).status).toBe(403);
    expect((await remove(bridge, '/d/open', headers)).status).toBe(204);
  });
});

describe('a range', () => {
  test('is in seconds, from now or not, or in RFC 3339', async () => {
    const bridge = await startBridge();
    await post(bridge, '/d', [...series('a', 3), { n: 'a', t: -4000, v: 3 }, { n: 'a', t: -60, v: 4 }]);
    expect(values(await bridge.get('/d?from=-3600'))).toEqual([4]);
    expect(values(await bridge.get(`/d?from=${T0 + 1}&to=${T0 + 2}`))).toEqual([1]);
    expect(values(await bridge.get('/d?from=2023-11-14T23:13:21+01:00&to=2024-01-01'))).toEqual([1, 2]);
    expect(values(await bridge.get('/d?from=1970-01-01T00:00:00Z&last=9'))).toEqual([0, 1, 2, 3, 4]);
    expect(values(await bridge.fetch('/d?last=2&to=-3600', [{ n: 'd/a' }]))).toEqual([2, 3]);
    expect(values(await bridge.get('/d/a?last=1'))).toEqual([4]);
    expect(await bridge.get('/d/a?from=60')).toMatchObject({ status: 200, records: [] });
    expect(values(await bridge.get('/d?from=-20240131&to=31536000'))).toEqual([3, 4]);
    expect((await bridge.get('/d/b?last=1')).status).toBe(404);
  });

  test('can be observed', async () => {
    const bridge = await startBridge();
    await post(bridge, '/d', series('a', 3));
    const events = await openEvents(bridge.urls.http, '/d?last=1', { pack: [{ n: 'd/a' }] });
    expect(JSON.stringify(await events.next())).toContain(`${T0 + 2}`);
    await post(bridge, '/d', [{ n: 'a', t: T0 + 9, v: 9 }]);
    expect(JSON.stringify(await events.next())).toContain(`${T0 + 9}`);
  });

  test('reads a history that is past the limit of records, which a DELETE removes', async () => {
    const bridge = await startBridge({ data: tempDirectory(), limits: { records: 50 } });
    for (const start of [0, 40, 80]) await post(bridge, '/d', series('a', 40, T0 + start));
    expect((await bridge.get('/d')).status).toBe(413);
    expect(values(await bridge.get('/d?last=2'))).toEqual([38, 39]);
    expect((await remove(bridge, `/d/a?to=${T0 + 119}`)).status).toBe(204);
    expect(values(await bridge.get('/d'))).toEqual([39]);
    expect([(await remove(bridge, '/d')).status, (await remove(bridge, '/d')).status]).toEqual([204, 404]);
  });
});

describe('no parameter is ignored', () => {
  test.each([
    ...['cra', 'crb', 'ms', 'us', 'sts', 'stb', 'exb', 'exa', 'lbl', 'ty', 'sza', 'szb', 'cty', 'lim', 'ofst', 'fu']
      .concat('fo', 'smf', 'lbq', 'arp', 'aq', 'clbl', 'palb', 'chty', 'pty', 'rn', 'c.rn', 'drt')
      .map((name) => ['GET', `lvl=1&${name}=1`, name]),
    ['GET', 'from=yesterday', 'from'],
    ['GET', 'to=1700000000000', 'to'],
    ['GET', 'last=-1', 'last'],
    ['GET', 'last=1&last=2', 'last'],
    ['GET', 'rcn=6', 'rcn'],
    ['QUERY', 'lvl=1', 'lvl'],
    ['QUERY', 'atrl=a', 'atrl'],
    ['PATCH', 'from=1', 'from'],
    ['PATCH', 'dry-run', 'dry-run'],
    ['DELETE', 'dry-run', 'dry-run'],
    ['DELETE', 'last=1', 'last'],
    ['DELETE', 'until=-5', 'until'],
    ['DELETE', 'To=-5', 'To'],
    ['DELETE', 'to=20240131', 'to'],
    ['DELETE', 'crb=20300101T000000', 'crb'],
  ])('%s ?%s is refused for %s', async (method, query, name) => {
    const bridge = await startBridge({ coapPort: null, load: [tempFile([{ n: 'd/a', v: 1 }])] });
    const body = { QUERY: [{ n: 'd/a' }], PATCH: [{ n: 'd/a', v: 2 }] }[method];
    const headers = { Accept: 'application/senml+json', 'Content-Type': 'application/senml-etch+json' };
    const { json } = await bridge.send(`/d?${query}`, { method, body, headers });
    expect(json.detail).toContain(`"${name}"`);
    expect(values(await bridge.get('/d?_=123&cachebuster=%'))).toEqual([1]);
  });

  test('nor is the content of a DELETE', async () => {
    const bridge = await startBridge({ load: [tempFile([{ n: 'd/a', v: 1 }])] });
    expect((await bridge.send('/d', { method: 'DELETE', body: [{ n: 'd/b' }] })).status).toBe(400);
    expect(values(await bridge.get('/d'))).toEqual([1]);
  });

  test('nor is a range of a oneM2M container, in a GET that names no protocol', async () => {
    const bridge = await startBridge({ load: DEMO_FILES });
    const { json } = await bridge.send('/building/kitchen/temperature/con?last=2', { headers: { Accept: '*/*' } });
    const container = await bridge.send('/building/kitchen/temperature?last=2', { headers: { Accept: '*/*' } });
    expect([json.length, container.headers['content-type']]).toEqual([2, 'application/senml+json']);
  });

  test('lvl works together with atrl', async () => {
    const bridge = await startBridge({ load: DEMO_FILES });
    const names = async (query) => (await bridge.get(`/building/kitchen?${query}`)).records.map(({ n }) => n);
    expect(await names('lvl=1&atrl=rn')).toEqual((await names('lvl=1')).filter((n) => n.endsWith('/rn')));
    expect((await names('lvl=1&atrl=con&last=2')).filter((n) => n.includes('temperature'))).toEqual(
      Array(2).fill('building/kitchen/temperature/con'),
    );
  });
});

describe('a DELETE of resources with a protocol', () => {
  const asSenml = { Accept: 'application/senml+json' };

  test('takes their other addresses and their Links with them', async () => {
    const bridge = await startBridge({ load: [...DEMO_FILES, DEMO_FILES[0].replace('building', 'room')] });
    const [{ vs: ri }] = (await bridge.get('/building/kitchen?atrl=ri')).records;
    for (const target of ['/building/kitchen', '/room/light'])
      expect((await remove(bridge, target, asSenml)).json).toBeUndefined();
    await bridge.patch('/building', [{ n: 'building/kitchen/a', v: 1 }]);
    expect((await bridge.get(`/${ri}`)).status).toBe(404);
    expect(
      JSON.stringify((await bridge.send('/oic/res', { headers: { Accept: 'application/json' } })).json),
    ).not.toContain('"/room/light"');
  });

  test.each(['/', '/building/kitchen/rn', '/building/kitchen/temperature/la', '/building/kitchen/temperature?to=0'])(
    'is refused for %s',
    async (target) => expect((await remove(await startBridge({ load: DEMO_FILES }), target, asSenml)).status).toBe(405),
  );
});
