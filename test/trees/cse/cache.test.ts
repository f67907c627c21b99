import { SharedReads } from '../../../src/trees/cse/cache/shared-reads.js';
import { startBridge } from '../../support/bridge.js';
import { holdNext, labelled, NEVER_MS, startLive } from '../../support/cse-live.js';
import { LABELS } from '../../support/cse-site.js';
import { coapClientOf, eventually } from '../../support/live.js';
import { DROP } from '../../support/stand-in-cse/index.js';

async function start(cache = { maxAgeMs: NEVER_MS }) {
  const live = await startLive({ cache });
  const app = live.site.through(live.bridge);
  const labels = async (headers) => (await app.retrieve(`${live.site.temp}?atrl=lbl`, headers)).json['m2m:cnt']?.lbl;
  return { ...live, app, labels, reads: () => live.readsOf('/temp').length };
}

describe('the cache', () => {
  test('is off by default', async () => {
    const { site, bridge, readsOf } = await startLive();
    for (let count = 0; count < 2; count++) await bridge.get(site.temp, site.from());
    expect(readsOf('/temp')).toHaveLength(2);
  });

  test('serves SenML reads and partial retrieves', async () => {
    const { site, bridge, labels, reads } = await start();
    const both = async () => [await labels(), (await bridge.get(site.temp, site.from())).records];
    expect(await both()).toEqual(await both());
    expect(reads()).toBe(2);
  });

  test.each([[{ 'X-M2M-Origin': 'CAdmin' }], [{ 'X-M2M-RVI': '4' }], [{ Authorization: 'token' }]])(
    'is separate for %j',
    async (headers) => {
      const { labels, reads } = await start();
      await labels();
      await labels(headers);
      expect(reads()).toBe(2);
    },
  );

  test('keeps no refusal', async () => {
    const { site, app } = await start();
    expect((await app.retrieve(`${site.ae}/later?atrl=rn`)).rsc).toBe(4004);
    await site.container('later');
    expect((await app.retrieve(`${site.ae}/later?atrl=rn`)).rsc).toBe(2000);
  });

  test('gives each caller its own request ID, in the responses of members too', async () => {
    const { site, app, readsOf } = await start();
    for (const rqi of ['first', 'second']) {
      const { headers, json } = await app.retrieve(`${site.ae}/sensors/fopt?atrl=rn`, { 'X-M2M-RI': rqi });
      expect([headers['x-m2m-ri'], ...json['m2m:agr']['m2m:rsp'].map((each) => each.rqi)]).toEqual([rqi, rqi, rqi]);
    }
    expect(readsOf('/fopt')).toHaveLength(1);
  });

  test('is bounded in age', async () => {
    const { site, labels } = await start({ maxAgeMs: 50 });
    await labels();
    await site.label(['new']);
    await eventually(async () => expect(await labels()).toEqual(['new']));
  });

  test('is bounded in size', async () => {
    const { site, app, labels, reads } = await start({ maxAgeMs: NEVER_MS, maxBytes: 600 });
    await labels();
    await labels();
    for (const name of ['humidity', 'empty']) await app.retrieve(`${site.ae}/${name}?atrl=rn`);
    await labels();
    expect(reads()).toBe(2);
  });

  const change = labelled(['new']);
  const primitive = ({ ri, originator }) => ({ op: 3, to: ri, fr: originator, rqi: '1', rvi: '3', pc: change });
  test.each([
    ['passed through, by resource ID', ({ app, site }) => app.update(`/${site.ri}`, change)],
    [
      'in a patch',
      ({ bridge, site }) => bridge.patch(site.temp, [{ n: `${site.temp.slice(1)}/lbl`, vs: 'new' }], site.from()),
    ],
    ['through a group', ({ app, site }) => app.update(`${site.ae}/sensors/fopt`, change)],
    ['as a primitive', ({ app, site }) => app.request('POST', '/.bridge/primitive', primitive(site))],
    [
      'over CoAP',
      ({ bridge, site }) =>
        coapClientOf(bridge.urls.coap).request('POST', '/.bridge/primitive', { format: 50, body: primitive(site) }),
    ],
    [
      'whose reply is lost',
      ({ app, site, cse }) => {
        cse.hook(async (request, proceed) => (request.method === 'PUT' ? (await proceed(), DROP) : proceed()));
        return app.update(site.temp, change);
      },
    ],
  ])('is emptied by a write %s', async (_how, write) => {
    const live = await start();
    await live.labels();
    await write(live);
    expect(await live.labels()).toEqual(['new']);
  });

  test('is emptied by a write to an access policy', async () => {
    const { site, app } = await start();
    expect((await app.retrieve(`${site.ae}/secret?atrl=rn`)).rsc).toBe(2000);
    await app.update(`${site.ae}/owner`, { 'm2m:acp': { pv: { acr: [] } } });
    expect((await app.retrieve(`${site.ae}/secret?atrl=rn`)).rsc).toBe(4103);
  });

  test('is emptied before a write is answered', async () => {
    const { site, cse, app, labels } = await start();
    await labels();
    const held = holdNext(cse, ({ method }) => method === 'PUT');
    const written = app.update(site.temp, change);
    await held.arrived;
    expect(await labels()).toEqual(['new']);
    held.release();
    await written;
  });

  test('does not keep what was read while a write was on its way', async () => {
    const { site, cse, app, labels } = await start();
    let meanwhile;
    cse.hook(async (request, proceed) => {
      if (request.method === 'PUT') meanwhile = await labels();
      return proceed();
    });
    await app.update(site.temp, change);
    expect([meanwhile, await labels()]).toEqual([LABELS, ['new']]);
  });

  test('neither shares nor keeps a read that began before a write', async () => {
    const { site, cse, app, labels } = await start();
    const held = holdNext(cse, ({ method, to }) => method === 'GET' && to.endsWith('/temp'));
    const early = labels();
    await held.arrived;
    await app.update(site.temp, change);
    expect(await labels()).toEqual(['new']);
    held.release();
    expect([await early, await labels()]).toEqual([LABELS, ['new']]);
  });

  test('refuses a setting that it does not have', async () => {
    await expect(startBridge({ cache: { maxAge: 1 } })).rejects.toThrow('maxAge');
  });
});

describe('concurrent reads without a cache', () => {
  const read = (rqi, fr = 'C1') => ({ op: 2, to: 'cse/x', fr, rqi });

  test('share one request for each originator', async () => {
    const reader = jest.fn(async ({ rqi, fr }) => ({ rsc: 2000, rqi, pc: { fr } }));
    const shared = new SharedReads(reader, {});
    const responses = await Promise.all([read('a'), read('b'), read('c', 'C2')].map((each) => shared.read(each)));
    expect(responses.map(({ rqi, pc }) => `${rqi} ${pc.fr}`)).toEqual(['a C1', 'b C1', 'c C2']);
    expect(reader).toHaveBeenCalledTimes(2);
  });

  test('share a failure, which the next read does not inherit', async () => {
    const reader = jest.fn().mockRejectedValueOnce(new Error('down')).mockResolvedValue({ rsc: 2000 });
    const shared = new SharedReads(reader, {});
    const outcomes = await Promise.allSettled([shared.read(read('a')), shared.read(read('b'))]);
    expect(outcomes.map(({ status }) => status)).toEqual(['rejected', 'rejected']);
    expect(await shared.read(read('c'))).toEqual({ rsc: 2000 });
  });
});

test.each([
  ['a large reply is shared by as many as its size allows', 100_000, 3],
  ['a small reply is shared by all', 60_000, 10],
])('%s', async (_, size, served) => {
  const response = { rsc: 2000, pc: { 'm2m:cin': { con: 'x'.repeat(size) } } };
  const reads = new SharedReads(async () => response, { limits: { upstreamBodyBytes: 350_000 } });
  const outcomes = await Promise.allSettled(Array.from({ length: 10 }, () => reads.read({ op: 2, to: 'a', fr: 'C' })));
  expect(outcomes.map(({ value, reason }) => value?.rsc ?? reason.message)).toEqual([
    ...Array(served).fill(2000),
    ...Array(10 - served).fill(expect.stringContaining('limits.upstreamBodyBytes')),
  ]);
});
