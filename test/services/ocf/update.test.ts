import { decodeTypedCbor, encodeCbor } from '../../../src/formats/cbor.js';
import { Double } from '../../../src/formats/cbor-double.js';
import { tempDirectory } from '../../support/cleanup.js';
import { B, BASELINE, collection, light, link, LL, resource, sensor, startDevice } from '../../support/ocf.js';

const BATCH = '/room?if=oic.if.b';
const on = (href, value = true) => ({ href, rep: { on: value } });
const failed = (href) => ({ href, rep: {} });
const start = (links = ['/a', '/b', '/s'], more = [], options = {}) =>
  startDevice([collection('/room', links), light('/a'), light('/b'), sensor('/s'), ...more], options);

describe('7.6.3.4.4 UPDATE', () => {
  test('the Server shall send a separate UPDATE to each Resource according to href and rep', async () => {
    const { update, retrieve } = await start();
    expect((await update(BATCH, [on('/b'), { href: '/a', rep: { modes: [] } }])).code).toBe('2.04');
    expect((await retrieve(BATCH)).body.slice(0, 2)).toEqual([{ href: '/a', rep: { on: false, modes: [] } }, on('/b')]);
  });

  test.each([
    ['items shall always contain an href', { rep: { on: true } }, '"1.href" is missing'],
    ['an empty href shall be rejected', on(''), '"1.href" must be'],
    ['an empty href shall be rejected in a nested batch', { href: '/b', rep: [on('')] }, '"1.rep.0.href"'],
    ['an item needs a rep', { href: '/b' }, '"1.rep" is missing'],
    ['a rep is not bytes', { href: '/b', rep: Buffer.of(1) }, '"1.rep" must be'],
  ])('%s, before anything changes', async (_, item, message) => {
    const { update, retrieve } = await start();
    expect(await update(BATCH, [on('/a'), item])).toMatchObject({
      code: '4.00',
      text: expect.stringContaining(message),
    });
    expect((await retrieve('/a')).body).toEqual({ on: false });
  });

  test.each([
    ['it is read-only', { href: '/s', rep: { humidity: 1 } }, '4.05'],
    ['a value has the wrong type', { href: '/b', rep: { level: 1, on: 'yes' } }, '4.00'],
    ['a Property is read-only', { href: '/b', rep: { on: true, rt: ['x.other'] } }, '4.05'],
    ['the Collection does not link it', on('/c'), '4.04'],
    ['it does not exist', on('/gone'), '4.04'],
    ['the caller may not write it', on('/locked'), '4.03'],
  ])('each Resource shall follow the requirements for an UPDATE, and fails alone if %s', async (_, item, code) => {
    const access = (action, name) => action === 'read' || !name.startsWith('locked/');
    const links = ['/a', '/b', '/s', '/gone', '/locked'];
    const { update, retrieve } = await start(links, [light('/c'), light('/locked')], { access });
    const before = await retrieve(item.href);
    const reply = await update(BATCH, [item, on('/a')]);
    expect([reply.code, reply.body]).toEqual([code, [failed(item.href), on('/a')]]);
    expect((await retrieve(item.href)).text).toBe(before.text);
  });

  test('the response shall contain the updated values, in the schema of a RETRIEVE', async () => {
    const { update, retrieve } = await start(['/p'], [resource('/p', 'x.p', BASELINE, { level: 1, name: 'p' })]);
    const [item] = (await retrieve(BATCH)).body;
    const changed = [{ ...item, rep: { ...item.rep, level: 2 } }];
    expect((await update(BATCH, changed)).body).toEqual(changed);
  });

  test.each([':memory:', 'lmdb'])(
    'the response shall reflect the state after the whole batch, whose items apply in order: %s',
    async (store) => {
      const { update } = await start(undefined, [], { data: store === 'lmdb' ? tempDirectory() : store });
      const items = [1, 2, 3].map((level) => ({ href: '/a', rep: { level } }));
      expect((await update(BATCH, items)).body).toEqual(Array(3).fill({ href: '/a', rep: { on: false, level: 3 } }));
    },
  );

  test('an empty rep shall be provided for an updated Resource that gives no payload', async () => {
    const { update, bridge } = await start(['/w'], [resource('/w', 'x.w', 'oic.if.w', { on: false })]);
    const { code, body } = await update(BATCH, [on('/w')]);
    expect([code, body]).toEqual(['2.04', [failed('/w')]]);
    expect(await bridge.engine.fetch('/w', [{ n: 'w/on' }])).toEqual([{ n: 'w/on', vb: true }]);
  });

  test.each([BASELINE, 'oic.if.rw', 'oic.if.a'])(
    'a Collection shall not let an UPDATE through %s add, modify or remove Links',
    async (name) => {
      const { update, retrieve } = await startDevice([collection('/room', ['/a'], name, { floor: 1 })]);
      for (const links of [[link('/a'), link('/b')], [link('/b')], [], null])
        expect((await update(`/room?if=${name}`, { floor: 2, links })).code).toBe('4.05');
      expect((await retrieve(`/room?if=${BASELINE}`)).body).toMatchObject({ floor: 1, links: [link('/a')] });
      expect(await update(`/room?if=${name}`, { floor: 2 })).toMatchObject({ code: '2.04', body: { floor: 2 } });
    },
  );

  test('a self Link updates the Properties of the Collection, and not its Links', async () => {
    const { update } = await start([link('/room', { rel: ['self', 'item'] })]);
    expect((await update(BATCH, [{ href: '/room', rep: { floor: 2 } }])).body).toEqual([
      { href: '/room', rep: { floor: 2 } },
    ]);
    expect((await update(BATCH, [{ href: '/room', rep: { links: [] } }])).code).toBe('4.05');
  });

  test.each([link('coap://127.0.0.1:9/x'), link('/x', { anchor: 'ocf://0685b960-736f-46f7-bec0-9e6cbd61adc1' })])(
    'a Collection with a remote Link shall reject a batch UPDATE: %j',
    async (remote) => {
      const { update, retrieve } = await start(['/a', remote]);
      expect(await update(BATCH, [on('/a')])).toMatchObject({ code: '4.05', text: expect.stringContaining('remote') });
      expect((await retrieve('/a')).body).toEqual({ on: false });
    },
  );

  test('a linked Collection takes a nested batch only if that is its Default OCF Interface', async () => {
    const { update } = await start(['/in', '/list'], [collection('/in', ['/a'], B), collection('/list', ['/b'], LL)]);
    const { code, body } = await update(BATCH, [
      { href: '/in', rep: [on('/a')] },
      { href: '/list', rep: [on('/b')] },
    ]);
    expect([code, body]).toEqual(['4.05', [{ href: '/in', rep: [on('/a')] }, failed('/list')]]);
  });

  test('selectors restrict an UPDATE too', async () => {
    const { update, retrieve } = await start();
    expect(await update(`${BATCH}&href=/a`, [on('/a'), on('/b')])).toMatchObject({ code: '2.04', body: [on('/a')] });
    expect((await retrieve('/b')).body).toEqual({ on: false });
  });
});

describe('one Resource', () => {
  test.each([['/s'], [`/s?if=${BASELINE}`], [`/room?if=${LL}`]])('%s is read-only', async (target) => {
    expect((await (await start()).update(target, { humidity: 1 })).code).toBe('4.05');
  });

  test('an UPDATE keeps the unit of a Record', async () => {
    const { update, bridge } = await start();
    await bridge.engine.patch('/a', [{ n: 'a/power', u: 'W', v: 5 }]);
    await update('/a', { power: 7 });
    expect(await bridge.engine.fetch('/a', [{ n: 'a/power' }])).toEqual([{ n: 'a/power', u: 'W', v: 7 }]);
  });
});

describe('number types', () => {
  const typed = ({ payload }) => decodeTypedCbor(payload);
  const double = (value) => new Double(value);

  test('a temperature of 22 is a double, and an array has one number type', async () => {
    const { update } = await startDevice([resource('/t', 'oic.r.temperature', 'oic.if.a', { temperature: 20 })]);
    const reply = await update('/t', { temperature: 22, points: [1, 2.5], count: 7 });
    expect(typed(reply)).toStrictEqual({ temperature: double(22), points: [double(1), double(2.5)], count: 7 });
  });

  test('a Property that JSON writes as a float stays one, after a restart too', async () => {
    const data = tempDirectory();
    const text = '[{"href":"/x","rep":{"rt":["x.y"],"note":"1.5","gain":2.0,"at":{"x":1e1,"n":1},"count":1}}]';
    await (await startDevice(text, { data })).bridge.close();
    const { update } = await startDevice([], { data });
    const reply = await update('/x', { gain: 3, at: { x: 4, n: 5 }, count: 6 });
    expect(typed(reply)).toStrictEqual({ note: '1.5', gain: double(3), at: { x: double(4), n: 5 }, count: 6 });
  });

  test('a Property that CBOR gives as an integer stays one, and takes no fraction', async () => {
    const { update } = await startDevice(
      encodeCbor([resource('/x', 'x.y', 'oic.if.a', { temperature: 1, gain: double(1) })]),
    );
    expect(typed(await update('/x', { temperature: 22, gain: 2 }))).toStrictEqual({ temperature: 22, gain: double(2) });
    expect((await update('/x', { temperature: 22.5 })).code).toBe('4.00');
  });
});
