import { holdNext } from '../../support/cse-live.js';
import { LABELS } from '../../support/cse-site.js';
import { describeCseWrites, startSite, T0 } from '../../support/describe-cse-writes.js';
import { eventually } from '../../support/live.js';
import { acme, DROP, mobius4, PROFILES, refusal, startCse } from '../../support/stand-in-cse/index.js';

for (const profile of [...PROFILES, mobius4]) {
  describe(`in front of ${profile.name}`, () => {
    const peerOf = async () => ({ url: (await startCse(profile)).url, admin: profile.admin });
    describeCseWrites(peerOf, { keepsTime: profile === acme });
  });
}

async function start() {
  const cse = await startCse();
  const parts = await startSite({ url: cse.url, admin: acme.admin });
  cse.requests.length = 0;
  const at = (path) => cse.resources.find(parts.full(path)).resource;
  const writes = () => cse.requests.filter(({ method }) => method !== 'GET');
  /** Hooks the requests of one method to one resource. */
  const on = (method, path, hook) =>
    cse.hook((request, proceed) =>
      request.method === method && request.to === parts.full(path) ? hook(proceed, request) : proceed(),
    );
  return { ...parts, cse, at, writes, on };
}

describe('before anything is sent', () => {
  test.each([
    [{ n: 'temp/cni', v: 1 }, 422, 'read-only'],
    [{ n: 'temp/rn', vs: 'x' }, 422, 'write-once|read-only'],
    [{ n: 'temp/mni', vs: 'many' }, 422, 'integer'],
    [{ n: 'temp/labels', vs: 'x' }, 422, 'short name "lbl"'],
    [{ n: 'temp/mni', v: 5, t: T0 }, 422, 'has no time'],
    [{ n: 'temp/ri', v: null }, 422, 'read-only'],
    [{ n: 'nothing/lbl', v: null }, 404, 'no resource'],
    [{ n: 'nothing/la/con', v: 1 }, 404, 'no resource'],
    [{ n: 'sensors/fopt/lbl', vs: 'x' }, 405, 'fan-out'],
    [{ n: 'sensors/fopt/la/con', vs: 'x' }, 405, 'fan-out'],
    [{ n: 'temp/ol/con', vs: 'x' }, 405, 'cannot be updated'],
    [{ n: 'temp/v1/con', vs: 'x' }, 405, 'cannot be updated'],
    [{ n: 'temp/la/con', v: null }, 405, 'removed from the history'],
    [{ n: 'temp/la/con', vd: 'AQI' }, 422, 'bytes'],
    [{ n: 'empty/con', vs: 'x' }, 422, 'needs a time'],
    [{ n: 'empty/con', vs: 'x', t: 1e15 }, 422, 'times are in seconds'],
  ])('%j is refused by name', async (record, status, reason) => {
    const { patch, writes, full } = await start();
    expect((await patch({ n: 'humidity/mni', v: 5 }, record)).json).toMatchObject({
      status,
      detail: expect.stringMatching(`^record 2 \\("${full(record.n)}"\\).*(${reason})`),
    });
    expect(writes()).toEqual([]);
  });

  test('a removal of `et` is refused', async () => {
    const { patch, at, writes } = await start();
    at('temp').attributes.et = '20300101T000000';
    expect([(await patch({ n: 'temp/et', v: null })).status, writes()]).toEqual([422, []]);
  });

  test('another value for the time of an instance is a conflict, and more than `mni` instances are refused', async () => {
    const { patch, values } = await start();
    await patch({ n: 'empty/con', t: T0, v: 1 });
    expect((await patch({ n: 'empty/con', t: T0, v: 2 })).status).toBe(409);
    const readings = [1, 2].map((v) => ({ n: 'empty/con', t: T0 + v, v }));
    expect((await patch({ n: 'empty/mni', v: 1 }, ...readings)).json.detail).toMatch(/^record 3 .* only 1 /);
    expect(await values('empty/con')).toEqual([1]);
  });
});

describe('the requests', () => {
  test('are one UPDATE for the two addresses of a resource, with only what differs', async () => {
    const { patch, writes, byId, site } = await start();
    await patch(
      { n: 'temp/mni', v: 20 },
      { n: `${byId}/lbl`, vs: 'x' },
      { n: `${byId}/mni`, v: 20 },
      { n: 'temp/cni', v: 3 },
    );
    expect(writes().map(({ originator, content }) => [originator, content])).toEqual([
      [site.originator, { 'm2m:cnt': { mni: 20, lbl: ['x'] } }],
    ]);
    expect((await patch({ n: 'temp/mni', v: 30 }, { n: `${byId}/mni`, v: 20 })).status).toBe(409);
  });

  test('are none for a pack that was read, or that removes what is not there', async () => {
    const { bridge, site, patch, writes } = await start();
    expect(
      (
        await bridge.patch(
          '/',
          (await bridge.get(`${site.temp}?lvl=1`)).records.filter(({ t }) => !t),
        )
      ).status,
    ).toBe(204);
    expect((await patch({ n: 'temp/lbl', vs: LABELS.join(' ') }, { n: 'temp/mbs', v: null })).status).toBe(204);
    expect(writes()).toEqual([]);
  });

  test('are one read for each write, once a resource has been patched', async () => {
    const { patch, cse } = await start();
    await patch({ n: 'temp/lbl', vs: 'x' });
    cse.requests.length = 0;
    await patch({ n: 'temp/mni', v: 20 });
    expect(cse.requests.map(({ method }) => method)).toEqual(['GET', 'PUT']);
  });

  test('evict instances only when all else has worked', async () => {
    const { patch, on, at, values } = await start();
    at('humidity').attributes.mni = 1;
    on('PUT', 'empty', () => refusal(4000, 'no'));
    await patch({ n: 'temp/mni', v: 1 }, { n: 'humidity/la/con', vs: '50' }, { n: 'empty/lbl', vs: 'x' });
    expect([await values('temp/con'), await values('humidity/con')]).toEqual([['20.5', '21.5', '22.5'], ['40']]);
  });

  test('are followed by a read if the reply has no content', async () => {
    const { patch, on } = await start();
    on('PUT', 'temp', async (proceed) => ({ rsc: (await proceed()).rsc }));
    on('POST', 'temp', async (proceed) => ({ rsc: (await proceed()).rsc }));
    on('PUT', 'empty', () => ({ rsc: 2004 }));
    expect((await patch({ n: 'temp/mni', v: 20 }, { n: 'temp/la/con', v: 1 })).status).toBe(204);
    expect((await patch({ n: 'empty/mni', v: 20 })).json.detail).toMatch(/^record 1 .* shows no value$/);
  });

  test('heed If-Match on `la/con`', async () => {
    const { bridge, site, full, at } = await start();
    const { etag } = (await bridge.get(`${site.temp}/la`)).headers;
    const patch = () => bridge.patch(`${site.temp}/la`, [{ n: full('temp/la/con'), vs: '22.5' }], { 'If-Match': etag });
    expect([(await patch()).status, (await patch()).status, at('temp').attributes.cni]).toEqual([204, 412, 4]);
  });
});

test.each([
  ['another removal', { n: 'empty/con', t: T0 + 1, v: null }],
  ['an update', { n: 'temp/mni', v: 20 }],
  ['a local change', { n: '/local/x', v: 1 }],
])('the removal of an instance is refused along with %s', async (_what, other) => {
  const { patch, values, writes } = await start();
  await patch({ n: 'empty/con', t: T0, v: 1 }, { n: 'empty/con', t: T0 + 1, v: 2 });
  expect((await patch({ n: 'empty/con', t: T0, v: null }, other)).json).toMatchObject({
    status: 405,
    detail: expect.stringMatching(/^record .*\/empty\/con.* the only change/),
  });
  expect([await values('empty/con'), writes().length]).toEqual([[1, 2], 2]);
});

test('a partial retrieve does not see the steps of a patch', async () => {
  const { patch, on, cse, bridge, site } = await start();
  on('PUT', 'empty', () => refusal(4000, 'no'));
  const step = holdNext(cse, ({ method }) => method === 'PUT');
  const patching = patch({ n: 'temp/mni', v: 20 }, { n: 'empty/mni', v: 1 });
  await step.arrived;
  const reads = ['temp', 'sensors/fopt'].map((path) => bridge.send(`${site.ae}/${path}?atrl=mni`));
  expect((await bridge.send(`${site.ae}/humidity?atrl=rn`)).rsc).toBe(2000);
  step.release();
  await patching;
  for (const { text } of await Promise.all(reads)) expect(text).toContain('"mni":10');
});

test('a resource that was created anew since its last patch takes turns by its new ID', async () => {
  const { patch, on, cse, site, at, values, byId } = await start();
  await patch({ n: 'temp/mni', v: 5 });
  cse.resources.delete(at('temp'));
  const newId = byId.replace(site.ri, await site.container('temp', { mni: 10 }));
  on('PUT', 'empty', () => refusal(4000, 'no'));
  const step = holdNext(cse, ({ method }) => method === 'PUT');
  const patching = patch({ n: 'temp/mni', v: 20 }, { n: 'empty/mni', v: 1 });
  await step.arrived;
  const read = values(`${newId}/mni`);
  await values('humidity/rn');
  step.release();
  expect([(await patching).status, await read]).toEqual([422, [10]]);
});

describe('an undo', () => {
  test('leaves what someone else has changed or added since', async () => {
    const { patch, on, at, cse, values } = await start();
    on('PUT', 'empty', () => {
      cse.resources.update(at('temp'), { mni: 77 });
      cse.resources.create(at('temp'), 'm2m:cin', 4, { con: 'theirs' });
      return refusal(4000, 'no');
    });
    await patch(
      { n: 'temp/mni', v: 20 },
      { n: 'temp/lbl', vs: 'x' },
      { n: 'temp/la/con', vs: 'ours' },
      { n: 'empty/mni', v: 1 },
    );
    expect(at('temp').attributes).toMatchObject({ mni: 77, lbl: LABELS });
    expect(await values('temp/con')).toEqual(['20.5', '21.5', '22.5', 'theirs']);
  });

  test.each([
    ['a value that the CSE altered', 'PUT', { 'm2m:cnt': { mni: 15 } }, { n: 'temp/mni', v: 20 }],
    ['an instance that lost its time and its name', 'POST', { 'm2m:cin': { con: 1 } }, { n: 'temp/con', t: T0, v: 1 }],
  ])('takes back %s', async (_what, method, content, record) => {
    const { patch, on, at, writes } = await start();
    on(method, 'temp', (proceed, request) => proceed(writes().length === 1 ? { ...request, content } : request));
    expect((await patch(record)).json.detail).toMatch(/^record 1 .*(shows 15|does not keep the time)/);
    expect(at('temp').attributes).toMatchObject({ mni: 10, cni: 3 });
  });

  test('is not put off by a stale read', async () => {
    const { patch, on, at } = await start();
    const stale = { rsc: 2000, pc: at('temp').content() };
    on('GET', 'temp', () => stale);
    on('PUT', 'empty', () => refusal(4000, 'no'));
    await patch({ n: 'temp/mni', v: 20 }, { n: 'empty/mni', v: 1 });
    expect(at('temp').attributes.mni).toBe(10);
  });

  test('finds a lost instance in a container that is known only by its ID', async () => {
    const { patch, cse, site, byId, at } = await start();
    cse.hook((request, proceed) => {
      if (request.to === site.originator) return refusal(4103, 'no');
      return request.method === 'POST' ? proceed().then(() => DROP) : proceed();
    });
    expect((await patch({ n: `${byId}/la/con`, v: 1 })).status).toBe(502);
    expect(at('temp').attributes).toMatchObject({ cni: 3, st: 4 });
  });

  test('that cannot finish is named, shown and retried, and holds up only its own resource', async () => {
    const { patch, on, at, bridge, full, byId } = await start();
    let isBroken = true;
    on('PUT', 'temp', (proceed) => (isBroken && at('temp').attributes.mni === 20 ? refusal(5000, 'no') : proceed()));
    on('PUT', 'empty', () => refusal(4000, 'no'));
    const reply = await patch({ n: 'temp/mni', v: 20 }, { n: 'humidity/lbl', vs: 'x' }, { n: 'empty/mni', v: 1 });
    expect(reply.json.detail).toContain(`"${full('temp/mni')}" may be left changed`);
    expect((await bridge.send('/.bridge/health')).json.undo).toMatchObject([{ names: [full('temp/mni')] }]);
    expect((await patch({ n: `${byId}/lbl`, vs: 'y' })).json.detail).toContain('an earlier patch stands in the way');
    expect((await patch({ n: 'humidity/lbl', vs: 'y' })).status).toBe(204);
    isBroken = false;
    await eventually(() => expect(at('temp').attributes.mni).toBe(10));
  });
});

test.each(['temp', 'by ID'])(
  'during a patch of %s, reads of any of its addresses wait, and others do not',
  async (how) => {
    const { patch, on, values, byId, cse } = await start();
    let open;
    const reached = new Promise((reach) =>
      on('PUT', 'empty', () => new Promise((resolve) => reach((open = () => resolve(refusal(4000, 'no')))))),
    );
    const path = how === 'temp' ? 'temp' : byId;
    const patching = patch({ n: `${path}/mni`, v: 20 }, { n: `${path}/la/con`, vs: 'x' }, { n: 'empty/mni', v: 1 });
    await reached;
    const reads = ['temp/mni', `${byId}/mni`, 'temp/la/con', `${byId}/la/con`, 'temp/con'].map((n) => values(n));
    cse.requests.length = 0;
    expect(await values('humidity/la/con')).toEqual(['40']);
    expect(cse.requests).toHaveLength(1);
    expect((await patch({ n: 'humidity/mni', v: 5 })).status).toBe(204);
    open();
    await patching;
    expect(await Promise.all(reads)).toEqual([[10], [10], ['22.5'], ['22.5'], ['20.5', '21.5', '22.5']]);
  },
);
