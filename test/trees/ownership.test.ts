import { MemoryTree } from '../../src/engine/memory-tree.js';
import { startBridge } from '../support/bridge.js';
import { closeAfterTest, tempDirectory, tempFile } from '../support/cleanup.js';
import { buildSite, LABELS } from '../support/cse-site.js';
import { eventually, openEvents } from '../support/live.js';
import { application } from '../support/onem2m.js';
import { acme, DROP, om2m, refusal, startCse, tinyIoT } from '../support/stand-in-cse/index.js';

const ADMIN = { 'X-M2M-Origin': 'CAdmin' };
const MN = { ...acme, cseBase: { ...acme.cseBase, rn: 'cse-mn', ri: 'id-mn', csi: '/id-mn' } };

/** A CSE with the AE `plant` and its container `s`. */
async function startPlant(profile = acme) {
  const cse = await startCse(profile);
  const plant = cse.resources.create(cse.resources.base, 'm2m:ae', 2, { rn: 'plant' }, 'Cplant');
  return { ...cse, s: cse.resources.create(plant, 'm2m:cnt', 3, { rn: 's', mni: 5 }, 'Cplant').attributes };
}

const setMni = (bridge, path, headers = ADMIN, target = '/') =>
  bridge.patch(target, [{ n: `${path}/mni`, v: 7 }], headers);
const rootsOf = async (bridge) =>
  (await bridge.send('/.bridge/explorer/children?path=')).json.children.map(({ path }) => path);
const healthOf = async (bridge) => (await bridge.send('/.bridge/health')).json;

describe('a CSE that is mounted by its ID', () => {
  test.each(['cse-in/plant/s', 'id-in/plant/s', 'id-in/cse-in/plant/s'])('takes a patch of %s', async (path) => {
    const cse = await startPlant();
    const bridge = await startBridge({ cse: `${cse.origin}/id-in` });
    expect([(await setMni(bridge, path)).status, cse.s.mni, await rootsOf(bridge)]).toEqual([204, 7, ['id-in']]);
    expect((await bridge.send(`/${path}?atrl=mni`, { headers: ADMIN })).json).toEqual({ 'm2m:cnt': { mni: 7 } });
  });

  test('lets no caller without an originator make a local root of its name', async () => {
    const bridge = await startBridge({ cse: `${(await startPlant()).origin}/id-in` });
    const { status, json } = await setMni(bridge, 'cse-in/plant/s', {});
    expect([status, json.detail]).toEqual([404, expect.stringContaining('is an address on the CSE')]);
  });

  test("is held to the rules for its CSEBase's name", async () => {
    const rules = { '/': 'read-write', 'cse-in/plant': 'none' };
    const principals = { anonymous: { originator: 'CAdmin', rules } };
    for (const target of ['/cse-in/plant/s?rcn=1', '/id-in/plant/s?atrl=mni']) {
      const bridge = await startBridge({ cse: `${(await startPlant()).origin}/id-in`, principals });
      expect((await bridge.send(target, { headers: ADMIN })).rsc).toBe(4103);
    }
  });
});

test.each(['cse-out', 'cse-in/../Cplant'])(
  'under the URL …/%s, which names no CSEBase, nothing seems well',
  async (end) => {
    const bridge = await startBridge({ cse: `${(await startPlant()).origin}/${end}`, originator: 'CAdmin' });
    const { status, upstreams } = await healthOf(bridge);
    expect([status, Object.values(upstreams)[0].reason]).toEqual([
      'degraded',
      expect.stringContaining('has no CSEBase'),
    ]);
    expect((await bridge.patch('/', [{ n: 'room/a', v: 1 }])).status).toBe(502);
    expect(await rootsOf(bridge)).toHaveLength(1);
  },
);

test('a CSE that calls a wrong name malformed is not taken to be well, and is found by its bare CSE-ID', async () => {
  const cse = await startPlant(om2m);
  const start = (path) => startBridge({ cse: cse.origin + path, originator: om2m.admin });
  expect((await healthOf(await start('/in-nam'))).status).toBe('degraded');
  expect([(await setMni(await start('/~/in-cse'), 'in-name/plant/s', {})).status, cse.s.mni]).toEqual([204, 7]);
});

describe('a CSE that is registered with the mounted one', () => {
  async function start() {
    const [front, mn] = [await startPlant(), await startPlant(MN)];
    front.hook(async ({ to, method, content, originator }, proceed) => {
      const [, own] = /^(?:\/\/[^/]+)?(\/id-mn(\/.*)?)$/.exec(to) ?? [];
      // ACME passes on no absolute address of its own service provider.
      if (!own || to.startsWith(acme.cseBase.spi)) return proceed();
      const { rsc, json } = await application(mn.origin, originator).request(method, `/~${own}`, content);
      return { rsc, pc: json };
    });
    return { mn, front, bridge: await startBridge({ cse: front.url }) };
  }

  test.each([
    ['/~/id-mn/cse-mn/plant', 'id-mn/cse-mn/plant/s'],
    ['/_/example.net/id-mn/cse-mn', 'example.net/id-mn/cse-mn/plant/s'],
    ['/id-mn/cse-mn', 'id-mn/cse-mn/plant/s'],
    ['/', 'id-mn/cse-mn/plant/s'],
    ['/', 'example.net/id-mn/cse-mn/plant/s'],
    ['/_/acme.example.com/id-mn/cse-mn', 'acme.example.com/id-mn/cse-mn/plant/s'],
    ['/', 'acme.example.com/id-mn/cse-mn/plant/s'],
  ])('decides on a patch of %s that names %s', async (target, path) => {
    const { mn, bridge } = await start();
    expect([(await setMni(bridge, path, { 'X-M2M-Origin': 'Cother' }, target)).status, mn.s.mni]).toEqual([403, 5]);
    expect([(await setMni(bridge, path, ADMIN, target)).status, mn.s.mni]).toEqual([204, 7]);
    expect((await bridge.fetch(target, [{ n: `${path}/mni` }], ADMIN)).records).toEqual([{ n: `${path}/mni`, v: 7 }]);
    expect(await rootsOf(bridge)).toEqual(['cse-in']);
  });

  test('keeps its name while it is down', async () => {
    const { front, bridge } = await start();
    front.hook(({ to }, proceed) => (to.startsWith('/id-mn') ? refusal(5103, 'no route') : proceed()));
    expect([(await setMni(bridge, 'id-mn/cse-mn/plant/s')).status, await rootsOf(bridge)]).toEqual([502, ['cse-in']]);
  });

  test('is never local, even where the CSE does not know it', async () => {
    const { bridge } = await start();
    expect((await setMni(bridge, 'id-x/cse-x/s', ADMIN, '/~/id-x/cse-x')).status).toBe(404);
    expect(await rootsOf(bridge)).toEqual(['cse-in']);
  });
});

test.each(['/onem2m/cse-in/plant/s', '/cse-in/plant/s', '/onem2m/~/id-in/cse-in/plant/s'])(
  'behind a path prefix, %s is the same resource on every route',
  async (target) => {
    const cse = await startPlant();
    cse.hook((request, proceed) => {
      const [, to] = /^onem2m\/~?(.*)/.exec(request.to) ?? [];
      return to === undefined ? { status: 404 } : proceed({ ...request, to });
    });
    const bridge = await startBridge({ cse: `${cse.origin}/onem2m/cse-in` });
    const { n } = (await bridge.get(target, ADMIN)).records.find((record) => record.n.endsWith('/mni'));
    expect([(await bridge.patch(target, [{ n, v: 7 }], ADMIN)).status, cse.s.mni]).toEqual([204, 7]);
    const app = application(bridge.urls.http, 'CAdmin');
    expect((await app.retrieve(`${target}?atrl=mni`)).json).toEqual({ 'm2m:cnt': { mni: 7 } });
    expect((await app.retrieve(target)).json['m2m:cnt']).toEqual(cse.s);
  },
);

describe('a new local root', () => {
  test.each([
    ['cse-ni/plant/s', '"/cse-in"'],
    ['CSE_IN/plant/s', '"/cse-in"'],
    ['cse-inn/plant/s', '"/cse-in"'],
    ['id-im/cse-in/plant/s', 'there is no resource'],
    ['plant/s', '"/cse-in/plant"'],
  ])('is refused for %s, with %s', async (path, hint) => {
    const bridge = await startBridge({ cse: (await startPlant()).url });
    const { status, json } = await setMni(bridge, path);
    expect([status, json.detail, await rootsOf(bridge)]).toEqual([404, expect.stringContaining(hint), ['cse-in']]);
  });

  test("is up to a host's tree, unless it is a near miss that the tree does not have", async () => {
    const tree = new MemoryTree([{ n: 'cse-im/s/mni', v: 1 }]);
    const bridge = await startBridge({ cse: (await startPlant()).url, tree });
    const replies = await Promise.all(['cse-ni/s', 'cse-im/s', 'room/s'].map((path) => setMni(bridge, path)));
    expect(replies.map(({ status }) => status)).toEqual([404, 204, 204]);
  });

  test('is made for a name that the CSE does not know, and then needs no CSE', async () => {
    const cse = await startPlant();
    const bridge = await startBridge({ cse: cse.url });
    expect((await setMni(bridge, 'room/s')).status).toBe(204);
    await cse.close();
    expect([(await setMni(bridge, 'room/t')).status, (await setMni(bridge, 'hall/t')).status]).toEqual([204, 502]);
  });

  test('must be among the localRoots, which hide any other and need no CSE', async () => {
    const data = tempDirectory();
    const earlier = await startBridge({ data });
    await setMni(earlier, 'old/s');
    await earlier.close();
    const cse = await startPlant();
    const bridge = await startBridge({ cse: cse.url, data, localRoots: ['plant'] });
    expect([(await setMni(bridge, 'plant/s')).status, cse.requests]).toEqual([204, []]);
    const refused = [setMni(bridge, 'room/s'), setMni(bridge, 'old/s'), bridge.get('/old/s', ADMIN)];
    expect((await Promise.all(refused)).map(({ status }) => status)).toEqual([404, 404, 404]);
    expect(await rootsOf(bridge)).toEqual(['cse-in', 'plant']);
    await expect(startBridge({ localRoots: ['a'], load: [tempFile('[{"n":"b/c","v":1}]')] })).rejects.toThrow(
      'localRoots',
    );
  });
});

describe('two CSEs with one name', () => {
  async function start(options = {}) {
    const [first, north] = [await startPlant(), await startPlant()];
    const cses = {
      north: { url: north.url, originator: 'Cplant', authorization: { file: tempFile('Basic bm9ydGg6') } },
    };
    const bridge = await startBridge({ cse: first.url, cses, originator: 'CAdmin', ...options });
    return { first, north, bridge };
  }
  const BOTH = ['cse-in/plant/s/mni', 'north/plant/s/mni'];
  const packOf = (v) => BOTH.map((n) => ({ n, v }));

  test('take one patch, each with its own originator and authorization', async () => {
    const { first, north, bridge } = await start();
    expect([(await bridge.patch('/', packOf(7))).status, first.s.mni, north.s.mni]).toEqual([204, 7, 7]);
    const seenBy = ({ requests }) => [
      ...new Set(requests.map((each) => `${each.originator} ${each.headers.authorization}`)),
    ];
    expect([seenBy(first), seenBy(north)]).toEqual([['CAdmin undefined'], ['Cplant Basic bm9ydGg6']]);
  });

  test.each([0, 1])('undo it, each as its own originator, if CSE %i refuses', async (failing) => {
    const { first, north, bridge } = await start();
    const [refusing, other] = failing ? [north, first] : [first, north];
    refusing.hook(({ method }, proceed) => (method === 'PUT' ? refusal(4103, 'no') : proceed()));
    const { status } = await bridge.patch('/', failing ? packOf(7) : packOf(7).reverse());
    expect([status, first.s.mni, north.s.mni]).toEqual([403, 5, 5]);
    const writers = other.requests.filter(({ method }) => method === 'PUT').map(({ originator }) => originator);
    expect(writers).toEqual(Array(2).fill(failing ? 'CAdmin' : 'Cplant'));
  });

  test("keep a caller's credentials from the named one when a patch makes a local root", async () => {
    const { first, north, bridge } = await start();
    north.hook(() => ({ status: 401 }));
    expect((await setMni(bridge, 'room/s', { ...ADMIN, Cookie: 'a=b' })).status).toBe(204);
    const cookiesAt = ({ requests }) => [...new Set(requests.map(({ headers }) => headers.cookie))];
    expect([cookiesAt(first), cookiesAt(north)]).toEqual([['a=b'], [undefined]]);
  });

  test('are observed together', async () => {
    const { north, bridge } = await start();
    const events = await openEvents(bridge.urls.http, '/', { pack: BOTH.map((n) => ({ n })) });
    expect(JSON.stringify(await events.next())).not.toContain('"v":9');
    await application(north.origin, 'Cplant').update('/cse-in/plant/s', { 'm2m:cnt': { mni: 9 } });
    expect(JSON.stringify(await events.next())).toContain('"v":9');
  });

  test('go by the name of the mount in oneM2M and OCF, and keep their groups to themselves', async () => {
    const { first, north, bridge } = await start();
    const site = closeAfterTest(await buildSite(north.url, 'CAdmin'));
    const [app, ae] = [application(bridge.urls.http, site.originator), `/north/${site.name}`];
    expect((await app.update(`${ae}/temp`, { 'm2m:cnt': { mni: 8 } })).rsc).toBe(2004);
    expect((await app.retrieve(`${ae}/temp?atrl=mni+lbl`)).json).toEqual({ 'm2m:cnt': { lbl: LABELS, mni: 8 } });
    const headers = { 'X-M2M-Origin': site.originator };
    const batch = await bridge.send(`${ae}/sensors?if=oic.if.b`, { headers });
    expect(batch.json.map(({ href }) => href)).toEqual([`${ae}/temp`, `${ae}/humidity`]);
    expect(first.requests).toEqual([]);
  });

  test('leave an address that both have to no one, if neither is the default', async () => {
    const [a, b] = [await startPlant(), await startPlant()];
    const bridge = await startBridge({ cses: { a: a.url, b: b.url, c: (await startPlant(MN)).url } });
    const { status, json } = await setMni(bridge, 'cse-in/plant/s');
    expect([status, json.detail]).toEqual([404, expect.stringContaining('start with "/a" or "/b"')]);
    expect((await setMni(bridge, 'cse-mn/plant/s')).status).toBe(204);
    await eventually(async () => expect((await healthOf(bridge)).status).toBe('ok'));
  });
});

describe('named CSEs without a default', () => {
  test('make no local root of the address of a CSE that is not mounted', async () => {
    const bridge = await startBridge({ cses: { a: (await startPlant()).url } });
    const readings = {
      method: 'POST',
      body: [{ n: 't', v: 1 }],
      headers: { 'Content-Type': 'application/senml+json' },
    };
    const replies = [
      await setMni(bridge, 'far/b/s', ADMIN, '/~/far/b'),
      await bridge.send('/_/sp.net/far/b', readings),
    ];
    expect([replies.map(({ status }) => status), await rootsOf(bridge)]).toEqual([[404, 404], ['a']]);
  });

  test('are found by their IDs when they are back, and hear no credentials of a request that may be for another', async () => {
    const [a, b] = [await startPlant(), await startPlant(MN)];
    const bridge = await startBridge({ cses: { a: a.url, b: b.url } });
    const patch = () => setMni(bridge, 'id-mn/cse-mn/plant/s', { ...ADMIN, Cookie: 'of=b' }, '/~/id-mn');
    let isAway = true;
    b.hook((request, proceed) => (isAway ? DROP : proceed()));
    expect((await patch()).status).toBe(404);
    isAway = false;
    expect([(await patch()).status, b.s.mni]).toEqual([204, 7]);
    expect(a.requests.filter(({ headers }) => headers.cookie)).toEqual([]);
  });
});

test.each(['/-/tinyiot', '/~/id-x/tinyiot'])('%s is not for the named CSE that has the ID /tinyiot', async (target) => {
  const [first, named] = [await startPlant(), await startPlant(tinyIoT)];
  const bridge = await startBridge({ cse: first.url, cses: { t: named.url } });
  await bridge.get('/t', ADMIN);
  await application(bridge.urls.http, 'CAdmin').delete(target);
  expect([first, named].map(({ requests }) => requests.some(({ method }) => method === 'DELETE'))).toEqual([
    true,
    false,
  ]);
});

describe('a To with a slash before it', () => {
  async function mniAt(bridge, to) {
    const body = { op: 2, to, fr: 'CAdmin', rqi: 'r', pc: { 'm2m:atrl': ['mni'] } };
    const headers = { 'Content-Type': 'application/json' };
    const { rsc, pc } = (await bridge.send('/.bridge/primitive', { method: 'POST', body, headers })).json;
    return Object.values(pc)[0].mni ?? rsc;
  }

  test('leads to a local root or a mount, unless the default CSE knows it as a CSE-ID', async () => {
    const [first, north] = [await startPlant(), await startPlant(MN)];
    const load = [tempFile('[{"n":"room/mni","v":1},{"n":"far/mni","v":1}]')];
    first.hook(({ to }, proceed) => (to.startsWith('/far') ? refusal(4103, 'no') : proceed()));
    const bridge = await startBridge({ cse: first.url, cses: { north: north.url }, load });
    expect(await Promise.all(['/room', '/north/plant/s', '/far'].map((to) => mniAt(bridge, to)))).toEqual([1, 5, 4103]);
  });

  test('leads to a mount where there is no default CSE', async () => {
    const bridge = await startBridge({ cses: { north: (await startPlant()).url }, originator: 'CAdmin' });
    await bridge.get('/north');
    expect(await mniAt(bridge, '/north/plant/s')).toBe(5);
  });
});
