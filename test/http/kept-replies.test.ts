import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { Engine } from '../../src/engine/engine.js';
import { MemoryTree } from '../../src/engine/memory-tree.js';
import { Validity } from '../../src/engine/validity.js';
import { createBridge } from '../../src/index.js';
import { ValidityFeed } from '../../src/stores/validity-feed.js';
import { ResponseCache } from '../../src/trees/cse/cache/response-cache.js';
import { clientOf, startBridge } from '../support/bridge.js';
import { closeAfterTest, tempDirectory, tempFile } from '../support/cleanup.js';
import { labelled, NEVER_MS, startLive } from '../support/cse-live.js';
import { LABELS } from '../support/cse-site.js';
import { coapClientOf, eventually } from '../support/live.js';
import { application } from '../support/onem2m.js';
import { describePostgres, postgresUrl } from '../support/postgres.js';
import { openSocket, partial, rqp } from '../support/primitives.js';
import { withToken } from '../support/security.js';

afterEach(() => jest.restoreAllMocks());

/** Repeats a read for longer than it takes to be kept. Resolves to its last result, and whether the engine gave that. */
async function repeat(read) {
  const runs = ['fetch', 'fetchAt', 'read', 'inspect'].map((method) => jest.spyOn(Engine.prototype, method));
  for (let count = 0; count < 12; count++) await read();
  runs.forEach((run) => run.mockClear());
  return { result: await read(), isKept: runs.every(({ mock }) => mock.calls.length === 0) };
}

const valuesOf = ({ records, status }) => records?.map(({ v }) => v) ?? status;
const set = (bridge, n, v) => bridge.engine.patch('/', [{ n, v }]);

describe.each([
  ['in memory', () => ({})],
  ['in LMDB', () => ({ data: tempDirectory() })],
])('a reply from the store %s', (_where, settings) => {
  test('is kept until something that it read changes', async () => {
    const bridge = await startBridge(settings());
    const read = async () => valuesOf(await bridge.fetch('/d', [{ n: 'd/a' }, { n: 'd/later' }]));
    await set(bridge, 'd/a', 1);
    expect(await repeat(read)).toEqual({ result: [1], isKept: true });

    await set(bridge, 'd/other', 5);
    await read();
    expect(Engine.prototype.fetch).not.toHaveBeenCalled();
    await set(bridge, 'd/later', 2);
    expect(await read()).toEqual([1, 2]);
  });

  test('is kept for a partial retrieve by primitive, with each request’s own identifier', async () => {
    const load = [tempFile({ 'm2m:cnt': { rn: 'temp', lbl: ['a'], mni: 10 } })];
    const bridge = await startBridge({ ...settings(), load });
    const socket = closeAfterTest(await openSocket(bridge.urls.http));
    const read = async (request) => {
      const { rqi, pc } = await socket.ask(request);
      expect(rqi).toBe(request.rqi);
      return pc['m2m:cnt'];
    };
    expect(await repeat(() => read(partial('temp', ['mni'])))).toEqual({ result: { mni: 10 }, isKept: true });
    expect(await read(partial('temp', ['lbl']))).toEqual({ lbl: ['a'] });
    expect(await socket.ask(partial('temp', ['mni'], { rqet: '20200101T000000' }))).toMatchObject({ rsc: 4008 });
    await socket.ask(rqp(3, 'temp', { pc: { 'm2m:cnt': { mni: 5 } } }));
    expect(await read(partial('temp', ['mni']))).toEqual({ mni: 5 });
  });

  test('is never stale in a generated history', async () => {
    const bridge = await startBridge(settings());
    const client = coapClientOf(bridge.urls.coap);
    const names = ['d/a', 'd/b', 'd/e/a', 'f/a'];
    const pack = names.slice(0, 3).map((n) => ({ n }));
    const reads = [
      (tag) => bridge.get('/d', tag),
      (tag) => bridge.get('/d?lvl=1', tag),
      (tag) => bridge.get('/?lvl=3', tag),
      (tag) => bridge.fetch('/d', pack, tag),
      (tag) => bridge.send('/d/e?atrl=a', { headers: tag }),
    ];
    const readAll = async (tag) => (await Promise.all(reads.map((read) => read(tag)))).map(({ text }) => text);
    const overCoap = async () => String((await client.request('FETCH', '/d', { format: 320, body: pack })).payload);

    for (let step = 0, state = 7; step < 40; step++) {
      const n = names[(state = (state * 48271) % 2147483647) % names.length];
      const write =
        state % 7 === 0
          ? bridge.engine.remove('/d', {}, {}).catch(() => undefined)
          : set(bridge, n, state % 3 ? step : null);
      await Promise.all([write, readAll(), overCoap()]);
      // A header that no earlier request had makes this one a new one.
      const fresh = await readAll({ 'X-Step': String(step) });
      for (let count = 0; count < 2; count++) expect([step, await readAll()]).toEqual([step, fresh]);
      if (fresh[3].startsWith('[')) expect(await overCoap()).toBe(fresh[3]);
    }
  });
});

describe('a change that is not committed yet', () => {
  const changes = [{ after: { n: 'd/a', v: 1 } }];

  test.each([
    ['before it', (track, announce) => (track(), announce())],
    ['meanwhile', (track, announce) => (announce(), track())],
  ])('ends the validity of a read that began %s', (_when, run) => {
    const feed = new ValidityFeed();
    const [own, other] = [new Validity(), new Validity()];
    const track = () => {
      feed.track([{ n: 'd/a' }], { validity: own });
      feed.track([{ n: 'd/b' }], { validity: other });
    };
    run(track, () => feed.announce(changes));
    expect([own.holds, other.holds]).toEqual([false, true]);
  });
});

describe('no reply is kept', () => {
  const records = [{ n: 'd/a', v: 1, t: Math.floor(Date.now() / 1000) }];

  test.each([
    ["from an application's tree", { tree: new MemoryTree() }, (bridge) => bridge.get('/d')],
    ['under an access hook', { access: () => true }, (bridge) => bridge.get('/d')],
    ['beside an OCF device', { ocf: { lamp: 'coap://127.0.0.1:1' } }, (bridge) => bridge.get('/d')],
    ['for a range', {}, (bridge) => bridge.get('/d?from=-60')],
    ['for a Fetch Record with a time', {}, (bridge) => bridge.fetch('/d', [{ n: 'd/a', t: -1 }])],
    ['for a request that expires', {}, (bridge) => bridge.get('/d', { 'X-M2M-RET': '60000' })],
  ])('%s', async (_when, settings, read) => {
    const bridge = await startBridge(settings);
    await bridge.engine.patch('/', records);
    expect(await repeat(async () => (await read(bridge)).status)).toEqual({ result: 200, isKept: false });
  });

  test('from a CSE without the cache', async () => {
    const { site, bridge } = await startLive();
    const read = async () => (await site.through(bridge).retrieve(`${site.temp}?atrl=lbl`)).rsc;
    expect(await repeat(read)).toEqual({ result: 2000, isKept: false });
  });
});

describePostgres('with replicas', () => {
  test('no reply is kept, so each shows what another has acknowledged', async () => {
    const data = await postgresUrl();
    const [one, other] = [await startBridge({ data }), await startBridge({ data })];
    const read = async () => valuesOf(await one.get('/d'));
    await set(other, 'd/a', 1);
    expect(await repeat(read)).toEqual({ result: [1], isKept: false });
    await set(other, 'd/a', 2);
    expect(await read()).toEqual([2]);
  });
});

describe('a kept reply', () => {
  test("is one principal's, and goes when the rules are reloaded", async () => {
    const [ann, bob] = [withToken({ '/': 'read' }), withToken({ '/d/b': 'read' })];
    const principals = { ann: ann.settings, bob: bob.settings };
    const own = closeAfterTest(await createBridge({ httpPort: 0, coapPort: null, principals }));
    const bridge = { ...clientOf((await own.listen()).http), engine: own.engine };
    await Promise.all([set(bridge, 'd/a', 1), set(bridge, 'd/b', 2)]);
    const readAs = async ({ headers }) => valuesOf(await bridge.get('/d', headers));
    expect(await repeat(() => readAs(ann))).toEqual({ result: [1, 2], isKept: true });
    expect([await readAs(bob), await readAs({})]).toEqual([[2], 401]);

    await own.reload({
      httpPort: 0,
      coapPort: null,
      principals: { ann: { ...ann.settings, rules: { '/d/a': 'read' } } },
    });
    expect(await readAs(ann)).toEqual([1]);
  });

  test('meets the conditions and the media type of each request', async () => {
    const bridge = await startBridge();
    await set(bridge, 'd/a', 1);
    const { headers } = (await repeat(() => bridge.get('/d'))).result;
    expect((await bridge.get('/d', { 'If-None-Match': headers.etag })).status).toBe(304);
    expect((await bridge.get('/d', { Accept: 'application/senml+xml' })).text).toContain('<sensml');
  });

  async function startCached(maxAgeMs = NEVER_MS) {
    const live = await startLive({ cache: { maxAgeMs } });
    const app = live.site.through(live.bridge);
    return { ...live, app, labels: async () => (await app.retrieve(`${live.site.temp}?atrl=lbl`)).json['m2m:cnt'].lbl };
  }

  test("from the cache is one originator's, has the ID of each request, and goes with a write", async () => {
    const { site, bridge, app, labels } = await startCached();
    expect(await repeat(labels)).toEqual({ result: LABELS, isKept: true });
    expect((await app.retrieve(`${site.temp}?atrl=lbl`, { 'X-M2M-RI': 'own' })).headers['x-m2m-ri']).toBe('own');
    await repeat(() => app.retrieve(`${site.ae}/secret?atrl=rn`));
    expect((await application(bridge.urls.http, 'Cother').retrieve(`${site.ae}/secret?atrl=rn`)).rsc).toBe(4103);
    await app.update(`/${site.ri}`, labelled(['new']));
    expect(await labels()).toEqual(['new']);
  });

  test("is not given to a caller whose content spells another's headers", async () => {
    const { site, bridge } = await startCached();
    const pack = JSON.stringify([{ n: `${site.temp.slice(1)}/mni` }]);
    const headers = { ...site.from(), 'Content-Type': 'application/senml-etch+json' };
    const ask = (body, more) => bridge.send(site.temp, { method: 'POST', body, headers: { ...headers, ...more } });
    expect(await repeat(async () => (await ask(pack, { 'X-User': 'ann' })).status)).toEqual({
      result: 200,
      isKept: true,
    });
    expect((await ask(`[["x-user","ann"]]${pack}`)).status).toBe(422);
  });

  test('does not hold on to a response that has left the cache', async () => {
    const fill = jest.spyOn(ResponseCache.prototype, 'fill');
    const { site, app, labels } = await startCached();
    expect((await repeat(labels)).isKept).toBe(true);
    const response = new WeakRef(await fill.mock.results.at(-1).value);
    fill.mockRestore();
    await app.update(site.temp, labelled(['new']));
    setFlagsFromString('--expose-gc');
    await eventually(() => {
      runInNewContext('gc')();
      expect(response.deref()).toBeUndefined();
    });
  });

  test('is no older than the cache allows', async () => {
    const { site, labels } = await startCached(500);
    await repeat(labels);
    await site.label(['new']);
    await eventually(async () => expect(await labels()).toEqual(['new']));
  });

  test("is not made of a group's responses, which repeat the request's ID", async () => {
    const { site, app } = await startCached();
    const read = (headers) => app.retrieve(`${site.ae}/sensors/fopt?atrl=rn`, headers);
    await repeat(read);
    const { json } = await read({ 'X-M2M-RI': 'own' });
    expect(json['m2m:agr']['m2m:rsp'].map(({ rqi }) => rqi)).toEqual(['own', 'own']);
  });
});
