import fc from 'fast-check';
import { instanceFor } from '../../src/translators/onem2m/reading.js';
import { formatTimestamp } from '../../src/translators/onem2m/timestamp.js';
import { startBridge } from '../support/bridge.js';
import { describeCseReadings } from '../support/describe-cse-readings.js';
import { openEvents } from '../support/live.js';
import { withToken } from '../support/security.js';
import { acme, mobius2, mobius4, PROFILES, refusal, startCse, tinyIoT } from '../support/stand-in-cse/index.js';
import { filteredBy, post, rangesOf, series, T0 } from './support.js';

const NOW = Math.floor(Date.now() / 1000);

async function start(profile, options = {}) {
  const cse = await startCse(profile);
  const { resources } = cse;
  const settings = { cse: cse.url, originator: profile.admin, coapPort: null, ...options };
  const [base, bridge] = [profile.cseBase.rn, await startBridge(settings)];
  let instances = 0;
  cse.hook(async (request, proceed) => {
    const response = await proceed();
    instances += JSON.stringify(response.pc ?? '').split('"con"').length - 1;
    return response;
  });
  return {
    cse,
    base,
    bridge,
    settings,
    container: (rn, root = 'm2m:cnt', ty = 3) => resources.create(resources.base, root, ty, { rn }, profile.admin),
    /** Adds an instance as if at the time `ct`. */
    add(container, ct, attributes, root = 'm2m:cin', ty = 4) {
      const instance = resources.create(container, root, ty, attributes, profile.admin);
      instance.attributes.ct = formatTimestamp(profile.hasWholeSeconds ? Math.floor(ct) : ct).replace(
        /^\w+$/,
        (whole) => (profile.hasWholeSeconds ? whole : `${whole},000000`),
      );
      return instance;
    },
    /** How many instances the CSE sends during an operation. */
    async cost(operation) {
      const before = instances;
      await operation();
      return instances - before;
    },
  };
}

const labelled = (profile, t, v) => {
  const { dgt, ...attributes } = instanceFor({ n: 'x', t, v });
  return profile === acme ? { ...attributes, dgt } : attributes;
};

describe.each([...PROFILES, mobius4])('a CSE like $name', (profile) => {
  describeCseReadings(async () => {
    const cse = await startCse(profile);
    const isInGroup = ({ method, to }) => method === 'POST' && to.endsWith('/sensors');
    cse.hook((request, proceed) => (isInGroup(request) ? refusal(4005, 'a group has no containers') : proceed()));
    return { url: cse.url, admin: profile.admin };
  });

  test('a range gives the whole history, filtered, however it was written and whatever the bridge has seen', async () => {
    const { cse, base, bridge, container, add } = await start(profile);
    const time = fc
      .oneof(fc.integer({ min: -3000, max: 300 }), fc.integer({ min: -4e7, max: 1e6 }))
      .map((t) => NOW + t);
    const event = fc.record({
      kind: fc.oneof(
        { arbitrary: fc.constantFrom('plain', 'live'), weight: 4 },
        fc.constantFrom('labelled', 'dated', 'update', 'delete'),
      ),
      pause: fc.constantFrom(0, 0, 0.25, 1, 40),
      t: time,
    });
    const round = fc.tuple(
      fc.array(event, { minLength: 15, maxLength: 130, size: 'max' }),
      fc.array(rangesOf(time, 12), { minLength: 2, maxLength: 4 }),
    );
    let containers = 0;
    await fc.assert(
      fc.asyncProperty(fc.array(round, { minLength: 2, maxLength: 3 }), async (rounds) => {
        const own = container(`c${++containers}`);
        let [clock, v] = [NOW - 3000, 0];
        own.attributes.ct = formatTimestamp(clock);
        const whole = async () => (await bridge.fetch('/', [{ n: `${base}/c${containers}/con` }])).records;
        for (const [events, ranges] of rounds) {
          for (const { kind, pause, t } of events) {
            clock = Math.min(clock + pause, NOW);
            if (kind === 'update') cse.resources.update(own, {});
            else if (kind === 'delete')
              own.instances.splice(t % own.instances.length, 1).forEach((each) => cse.resources.delete(each));
            else if (kind === 'plain') add(own, clock, { con: `${++v}` });
            else if (kind === 'dated' && profile === acme) add(own, clock, { con: ++v, dgt: formatTimestamp(t) });
            else add(own, clock, labelled(profile, kind === 'live' ? clock - 0.5 : t, ++v));
          }
          const all = await whole();
          for (const range of ranges) {
            const { records } = await bridge.fetch(`/?${new URLSearchParams(range)}`, [
              { n: `${base}/c${containers}/con` },
            ]);
            expect(records).toEqual(filteredBy(range, all));
          }
          const { n, t } = all[v % all.length] ?? {};
          if (n) expect((await bridge.fetch('/', [{ n, t }])).records).toEqual(all.filter((each) => each.t === t));
        }
      }),
      { numRuns: Number(process.env.RUNS ?? 12), endOnFailure: true },
    );
  }, 170_000);
});

describe.each([acme, mobius4, tinyIoT, mobius2])('the cost on a CSE like $name', (profile) => {
  test.each(['plain', 'labelled'])('follows the result, for %s instances', async (kind) => {
    const { base, bridge, container, add, cost } = await start(profile);
    const own = container('c');
    own.attributes.ct = formatTimestamp(NOW - 60_000);
    for (let t = NOW - 59_970; t < NOW; t += 60) add(own, t, kind === 'plain' ? { con: 'x' } : labelled(profile, t, 1));
    const n = `${base}/c/con`;
    const count =
      (query, t = undefined) =>
      async () =>
        (await bridge.fetch(`/?${query}`, [{ n, t }])).records.length;
    // Mobius 2 cannot find late readings, so its history is read whole once.
    if (profile === mobius2) await count('last=1')();
    for (const [read, length] of [
      [count('last=10'), 10],
      [count(`from=${NOW - 3600}`), 60],
      [count('', NOW - 330), 1],
    ])
      expect(await cost(async () => expect(await read()).toBe(length))).toBeLessThan(3 * length + 60);
    expect(await cost(() => post(bridge, `/${base}`, [{ n: 'c', v: 2 }]))).toBeLessThan(10);
  });
});

describe.each([acme, mobius4])('the requests to a CSE like $name', (profile) => {
  test('are the container and one more, until someone else adds an instance', async () => {
    const { cse, base, bridge, add } = await start(profile);
    await post(bridge, `/${base}`, series('c', 40, NOW - 4000, 60));
    const last = async () => (await bridge.fetch('/?last=2', [{ n: `${base}/c/con` }])).records.map(({ v }) => v);
    const send = async (t, v) => (await post(bridge, `/${base}`, [{ n: 'c', t, v }])).status;
    await send(NOW - 30, 39);
    await last();
    for (const [operation, result] of [
      [() => send(NOW - 20, 40), 204],
      [() => send(NOW - 20, 40), 204],
      [last, [39, 40]],
    ]) {
      cse.requests.length = 0;
      expect([await operation(), cse.requests.length]).toEqual([result, 2]);
    }
    add(cse.resources.find(`${base}/c`).resource, Date.now() / 1000, labelled(profile, NOW - 10, 41));
    expect([await send(NOW - 10, 0), await last()]).toEqual([409, [40, 41]]);
  });
});

test('an instance that Mobius 2 gives the state tag of an old one is found', async () => {
  const { base, bridge, container, add } = await start(mobius2);
  const own = container('c');
  for (let t = NOW - 6000; t < NOW - 100; t += 60) add(own, t, { con: 'old' });
  const recent = async () => (await bridge.get(`/${base}/c/con?from=${NOW - 50}`)).records.map(({ vs }) => vs);
  expect(await recent()).toEqual([]);
  add(own, NOW - 20, { con: 'a' }).attributes.st = 1;
  add(own, NOW - 10, { con: 'b' });
  expect(await recent()).toEqual(['a', 'b']);
});

test('readings that were sent all at once cost only their range afterwards', async () => {
  const { base, bridge, cost } = await start(mobius4);
  expect((await post(bridge, `/${base}`, series('c', 300, NOW - 300 * 600, 600))).status).toBe(204);
  expect(
    await cost(async () => expect((await bridge.get(`/${base}/c/con?from=${NOW - 3600}`)).records).toHaveLength(6)),
  ).toBeLessThan(40);
}, 60_000);

test('an observer of a range gets an update without the whole history', async () => {
  const { base, bridge, container, add, cost } = await start(acme);
  const own = container('c');
  for (let t = NOW - 500; t < NOW; t++) add(own, t - 10, { con: 'x' });
  const events = await openEvents(bridge.urls.http, '/?last=2', { pack: [{ n: `${base}/c/con` }] });
  await events.next();
  const update = async () => {
    await post(bridge, `/${base}`, [{ n: 'c', vs: 'new' }]);
    expect(JSON.stringify(await events.next())).toContain('"new"');
  };
  expect(await cost(update)).toBeLessThan(150);
});

test('a timeSeries, whose instances have no state tags, gives its late and early ones too', async () => {
  const { base, bridge, container, add, cost } = await start(acme);
  const own = container('s', 'm2m:ts', 29);
  const date = (ct, t) => add(own, ct, { con: t - NOW, dgt: formatTimestamp(t) }, 'm2m:tsi', 30);
  const since = async (t) => (await bridge.get(`/${base}/s/con?from=${NOW + t}`)).records.map(({ v }) => v);
  for (let t = NOW - 3000; t <= NOW - 1000; t += 10) date(t, t === NOW - 1100 ? NOW - 1005 : t - 1);
  expect(await cost(async () => expect(await since(-1005)).toEqual([-1005, -1001]))).toBeLessThan(30);
  date(NOW - 900, NOW - 50);
  date(NOW - 800, NOW - 1002);
  expect([await since(-60), await since(-1003)]).toEqual([[-50], [-1002, -1001, -50]]);
});

test('an instance dated 1970 is timed by its creation, or else left out of the history', async () => {
  const { base, bridge, container, add } = await start(acme);
  const own = container('c');
  add(own, T0, { con: 'kept', dgt: '19700101T000100' });
  add(own, 60, { rn: 'old', con: 'left out' });
  expect((await bridge.fetch('/', [{ n: `${base}/c/con` }])).json).toEqual([{ n: `${base}/c/con`, vs: 'kept', t: T0 }]);
  expect((await bridge.get(`/${base}/c/old?atrl=con`)).records).toMatchObject([{ vs: 'left out' }]);
});

test("a flexContainer's instances are the history of its custom attributes", async () => {
  const { cse, base, bridge, container, add } = await start(acme);
  const lamp = container('lamp', 'cod:binSh', 28);
  cse.resources.update(lamp, { state: true });
  for (const [index, state] of [false, true].entries()) add(lamp, T0 + index, { state, st: index }, 'cod:binSh', 58);
  const n = `${base}/lamp/state`;
  const history = [
    { n, t: T0, vb: false },
    { n, t: T0 + 1, vb: true },
  ];
  expect((await bridge.get(`/${base}/lamp?lvl=1`)).records.filter(({ t }) => t)).toEqual(history);
  expect((await bridge.fetch('/?last=1', [{ n }])).records).toEqual([{ n, vb: true }, history[1]]);
  expect((await bridge.patch('/', [{ n, t: T0, v: null }])).status).toBe(405);
  expect((await bridge.fetch('/', [{ n }])).records).toEqual([{ n, vb: true }]);
});

describe('containers for readings', () => {
  test('are created only where the rules allow it', async () => {
    const { settings, headers } = withToken({ '/cse-in/a/b': 'read-write' }, { originator: acme.admin });
    const { bridge, container } = await start(acme, { principals: { device: settings } });
    const send = () => post(bridge, '/cse-in/a/b', [{ n: 'temp', v: 1 }], headers);
    expect((await send()).json).toMatchObject({
      status: 403,
      detail: expect.stringContaining('"/cse-in/a" is missing'),
    });
    container('a');
    expect((await send()).status).toBe(204);
  });

  test('are created once by packs that come together, also below a resource ID', async () => {
    const { cse, bridge, container } = await start(acme);
    const { ri } = container('dev').attributes;
    const replies = await Promise.all(
      ['/cse-in/dev', `/${ri}`, '/-/dev'].map((target, v) => post(bridge, target, [{ n: 'm/temp', v }])),
    );
    expect(replies.map(({ text }) => text)).toEqual(['', '', '']);
    expect(cse.resources.find('cse-in/dev/m/temp').resource.instances).toHaveLength(3);
  });

  test('go with their instances when a later one is refused, unless someone has put something in', async () => {
    const { cse, bridge, add } = await start(acme);
    cse.hook((request, proceed) => {
      if (request.content?.['m2m:cin']?.con !== 2) return proceed();
      add(cse.resources.find('cse-in/shared').resource, NOW, { con: 'theirs' });
      return refusal(4103, 'no');
    });
    const pack = [{ n: 'shared', v: 0 }, ...series('a/b', 4)];
    expect((await post(bridge, '/cse-in', pack)).json).toMatchObject({ status: 403, record: 4 });
    expect(cse.resources.base.descendants().map(({ attributes }) => attributes.con ?? attributes.rn)).toEqual([
      'shared',
      'theirs',
    ]);
  });

  test('go though the CSE still lists a deleted one, as OM2M does', async () => {
    const { cse, bridge } = await start(acme);
    cse.hook(async (request, proceed) => {
      if (request.ty === 4) return refusal(4103, 'no');
      const response = await proceed();
      if (request.to === 'cse-in/a' && request.query.has('rcn'))
        response.pc['m2m:cnt']['m2m:cnt'] = [{ rn: 'b', ty: 3 }];
      return response;
    });
    expect((await post(bridge, '/cse-in', series('a/b', 1))).status).toBe(403);
    expect(cse.resources.base.descendants()).toEqual([]);
  });

  test('that the CSE makes too small for the pack are undone', async () => {
    const { cse, bridge } = await start(acme);
    cse.hook((request, proceed) =>
      proceed(
        request.ty === 3 ? { ...request, content: { 'm2m:cnt': { ...request.content['m2m:cnt'], mni: 2 } } } : request,
      ),
    );
    expect((await post(bridge, '/cse-in', series('c', 3))).json.detail).toContain('holds only 2 instances');
    expect(cse.resources.base.descendants()).toEqual([]);
  });
});

describe('two names that would share a container', () => {
  const readingOf = (n, t = T0) => [{ n, t, v: 1 }];

  test.each([
    ['a:x_y', 'a_x:y', 'is for the readings of "a:x_y"'],
    ['a:b', 'a_b', 'is for the readings of "a:b"'],
    ['a_b', 'a:b', 'give it the label "senml:name=a:b"'],
    ['m/a:b/temp', 'm/a_b/temp', 'is for the readings of "a:b/temp"'],
    ['urn:dev:1/temp', 'urn_dev:1/temp', 'is for the readings of "urn:dev:1/temp"'],
    ['m/:/x', 'm/_/x', 'is for the readings of ":/x"'],
    ['a:b/temp', 'a_b', 'is for the readings of "a:b"'],
  ])('%s keeps it, and %s is refused', async (first, second, reason) => {
    const { cse, bridge, settings } = await start(acme);
    expect((await post(bridge, '/cse-in', readingOf(first))).status).toBe(204);
    // An equal reading must not pass for one that is stored already. Another bridge knows only what the CSE has.
    for (const [via, t] of [
      [bridge, T0],
      [await startBridge(settings), T0 + 1],
    ])
      expect((await post(via, '/cse-in', readingOf(second, t))).json).toMatchObject({
        status: 409,
        record: 1,
        detail: expect.stringContaining(reason),
      });
    expect((await post(bridge, '/cse-in', readingOf(first, T0 + 2))).status).toBe(204);
    expect(cse.resources.base.descendants().filter(({ isInstance }) => isInstance)).toHaveLength(2);
  });

  test('do not when their packs come together, to one bridge or to two', async () => {
    const { cse, bridge, settings } = await start(acme);
    for (const [name, other] of Object.entries({ a: bridge, b: await startBridge(settings) })) {
      const replies = await Promise.all([
        post(bridge, '/cse-in', readingOf(`${name}:x`)),
        post(other, '/cse-in', readingOf(`${name}_x`, T0 + 1)),
      ]);
      expect(replies.map(({ status }) => status).sort()).toEqual([204, 409]);
      expect(cse.resources.find(`cse-in/${name}_x`).resource.instances).toHaveLength(1);
    }
  });

  test('a colon in a parent or in the target is no escape either', async () => {
    const { cse, bridge } = await start(acme);
    for (const [target, n] of [
      ['/cse-in', 'a:de/x'],
      ['/cse-in', 'a:df/x'],
      ['/cse-in/a:df', 'x'],
    ])
      expect((await post(bridge, target, [{ n, v: 1 }])).text).toBe('');
    const countAt = (path) => cse.resources.find(`cse-in/${path}`).resource.instances.length;
    expect([countAt('a_de/x'), countAt('a_df/x')]).toEqual([1, 2]);
  });

  test("another application's container takes the name that its label gives, by any address", async () => {
    const { cse, bridge, container } = await start(acme);
    const dev = container('dev');
    cse.resources.create(dev, 'm2m:cnt', 3, { rn: 'a_b', lbl: ['theirs', 'senml:name=a:b'] }, acme.admin);
    for (const target of ['/cse-in/dev', `/${dev.attributes.ri}`])
      expect((await post(bridge, target, readingOf('a:b'))).text).toBe('');
  });

  test('a container whose label the CSE drops is undone', async () => {
    const { cse, bridge } = await start(acme);
    cse.hook((request, proceed) => {
      request.content?.['m2m:cnt']?.lbl.splice(1);
      return proceed(request);
    });
    expect((await post(bridge, '/cse-in', readingOf('a:b'))).json.detail).toContain('does not keep the label');
    expect(cse.resources.base.descendants()).toEqual([]);
  });
});

test('a dry run refuses what a POST would, and changes nothing', async () => {
  const { cse, bridge } = await start(acme, { newContainerMni: 3 });
  await post(bridge, '/cse-in', series('a', 1));
  cse.requests.length = 0;
  const statusOf = async (pack) => (await post(bridge, '/?dry-run', pack)).status;
  expect(await statusOf([...series('cse-in/a', 2), ...series('cse-in/b', 2), ...series('local/c', 2)])).toBe(204);
  expect(await statusOf([{ n: 'cse-in/a', t: T0, v: 7 }])).toBe(409);
  expect(await statusOf(series('cse-in/b', 4))).toBe(422);
  expect([cse.requests.filter(({ method }) => method !== 'GET'), (await bridge.get('/local')).status]).toEqual([
    [],
    404,
  ]);
});

test('a GET with a range and no oneM2M header is answered in SenML, as it is for a local history', async () => {
  const { bridge } = await start(acme);
  await post(bridge, '/cse-in', series('c', 3));
  const reply = await bridge.send('/cse-in/c/con?last=1', { headers: { Accept: '*/*' } });
  expect(reply.json).toEqual([{ n: 'cse-in/c/con', t: T0 + 2, v: 2 }]);
});

test.each(['to', '%74o'])('a DELETE with a range in %s never reaches a CSE', async (name) => {
  const { cse, bridge, container } = await start(mobius2);
  container('c');
  const reply = await bridge.send(`/Mobius/c?${name}=-3600`, {
    method: 'DELETE',
    headers: { 'X-M2M-Origin': 'C', 'X-M2M-RI': '1' },
  });
  expect([reply.status, cse.resources.base.descendants().length]).toEqual([405, 1]);
});
