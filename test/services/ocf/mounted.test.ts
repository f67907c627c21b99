import { Double } from '../../../src/formats/cbor-double.js';
import { encodeCbor } from '../../../src/formats/cbor.js';
import { collection, light, link, startDevice as startBridge } from '../../support/ocf.js';
import {
  collection as standInCollection,
  hang,
  lamp as standInLamp,
  startDevice,
} from '../../support/stand-in-device.js';
import { IMPATIENT, when } from '../../trees/ocf/support.js';

const BATCH = '/hall/room?if=oic.if.b';
const DOOR = { rt: ['oic.r.door'], if: ['oic.if.s', 'oic.if.baseline'], rep: { openState: 'Closed' } };
const lamp = (number, value) => ({ href: `/hall/light/${number}`, rep: { value } });

/** A bridge with the device as `hall`, and a local Collection `/mix` with `/a` and the Links that `linksFor` gives. */
async function start(linksFor = () => [], options = {}) {
  const device = await startDevice({
    '/light/1': standInLamp(),
    '/light/2': standInLamp(),
    '/door': DOOR,
    '/room': standInCollection(['/light/1', '/light/2', '/door']),
  });
  const resources = [collection('/mix', ['/a', ...linksFor(device)]), light('/a')];
  return { device, ...(await startBridge(resources, { ocf: { hall: device.url }, ...options })) };
}

describe("a mounted device's Collection", () => {
  test("has Links and a batch with the bridge's paths", async () => {
    const { retrieve } = await start();
    const [first] = (await retrieve('/hall/room')).body;
    expect([first.href, first.eps]).toEqual(['/hall/light/1', undefined]);
    expect((await retrieve(`${BATCH}&rt=oic.r.switch.binary`)).body).toEqual([lamp(1, false), lamp(2, false)]);
  });

  test('is read by the batch of the device, once that is known to hold everything', async () => {
    const { device, retrieve, bridge } = await start();
    await retrieve(BATCH);
    for (const read of [() => retrieve(BATCH), () => bridge.get('/hall/room')]) {
      device.takeRequests();
      await read();
      const requests = device.takeRequests();
      expect(requests).toContain('GET /room?if=oic.if.b');
      expect(requests.filter((each) => /light|door/.test(each))).toEqual([]);
      expect(requests.filter((each) => each.includes('/room?if=oic.if.baseline'))).toHaveLength(1);
    }
  });

  test('takes a batch UPDATE, whose items fail alone', async () => {
    const { device, update } = await start();
    const { code, body } = await update(BATCH, [{ href: '/hall/door', rep: { openState: 'Open' } }, lamp(2, true)]);
    expect([code, body]).toEqual(['4.05', [{ href: '/hall/door', rep: {} }, lamp(2, true)]]);
    expect(device.valuesOf('/light/2')).toEqual({ value: true });
  });

  test('is its members in SenML', async () => {
    const { device, bridge } = await start();
    expect((await bridge.patch('/hall/room', [{ n: 'hall/light/1/value', vb: true }])).status).toBe(204);
    expect(device.valuesOf('/light/1')).toEqual({ value: true });
    expect((await bridge.get('/hall/room')).records).toContainEqual({ n: 'hall/light/1/value', vb: true });
  });

  test('can be observed', async () => {
    const { device, observe } = await start();
    const { next } = observe(`${BATCH}&rt=oic.r.switch.binary`);
    await next();
    device.set('/light/2', { value: true });
    expect((await next()).body).toEqual([lamp(1, false), lamp(2, true)]);
  });

  test.each([
    ['fails', () => ({ code: '5.00' }), '5.02'],
    ['is denied', () => ({ code: '4.03' }), '4.03'],
    ['does not answer', hang, '5.04'],
  ])('has an empty rep only for a member that %s', async (_, answer, status) => {
    const { device, retrieve } = await start(undefined, IMPATIENT);
    device.hook = when('GET', '/light/1', answer);
    const { code, body } = await retrieve(`${BATCH}&rt=oic.r.switch.binary`);
    expect([code, body]).toEqual([status, [{ href: '/hall/light/1', rep: {} }, lamp(2, false)]]);
  });
});

describe("a mounted device's Resource", () => {
  const GAUGE = {
    rt: ['x.gauge'],
    if: ['oic.if.a', 'oic.if.baseline'],
    rep: { level: new Double(3), step: 1 },
    extra: { n: 'Gauge', serial: 'x' },
  };
  async function startGauge(options = {}) {
    const device = await startDevice({ '/gauge': GAUGE });
    return { device, ...(await startBridge([light('/a')], { ocf: { hall: device.url }, ...options })) };
  }
  const hrefsIn = ({ body }) => body.map(({ href }) => href).filter((href) => !href.startsWith('/oic/'));

  test("keeps the device's number types, and what it shows only in baseline", async () => {
    const { retrieve } = await startGauge();
    expect((await retrieve('/hall/gauge')).payload).toEqual(encodeCbor({ level: new Double(3), step: 1 }));
    expect((await retrieve('/hall/gauge?if=oic.if.baseline')).body).toMatchObject(GAUGE.extra);
  });

  test('takes a partial retrieve, in one request', async () => {
    const { device, bridge } = await startGauge();
    await bridge.get('/hall/gauge');
    device.takeRequests();
    expect((await bridge.send('/hall/gauge?atrl=level+rt+absent')).json).toEqual({
      'm2m:fcnt': { level: 3, rt: ['x.gauge'] },
    });
    expect(device.takeRequests()).toHaveLength(1);
    expect((await bridge.get('/hall/gauge?atrl=step')).records).toEqual([{ n: 'hall/gauge/step', v: 1 }]);
    expect((await bridge.send('/hall/nothing?atrl=level')).rsc).toBe(4004);
  });

  test('is in /oic/res, unless the caller may not read it or the device is away', async () => {
    expect(hrefsIn(await (await startGauge()).retrieve('/oic/res'))).toEqual(['/a', '/hall/gauge']);
    const guarded = await startGauge({ access: (_, name) => !name.startsWith('hall/') });
    const away = await startGauge(IMPATIENT);
    away.device.hook = hang;
    for (const { retrieve } of [guarded, away]) expect(hrefsIn(await retrieve('/oic/res'))).toEqual(['/a']);
  });
});

describe('a remote Link to a configured device', () => {
  const A = { href: '/a', rep: { on: false } };

  test.each([
    ['a full URI', ({ url }) => [link(`${url}/light/1`), `${url}/light/1`]],
    ['an anchor', ({ id }) => [link('/light/1', { anchor: `ocf://${id}` }), `ocf://${id}/light/1`]],
    ['an endpoint', ({ endpoint: ep }) => [link('/light/1', { eps: [{ ep }] }), `${ep}/light/1`]],
  ])('by %s is followed by a RETRIEVE and by SenML, and not by a batch UPDATE', async (_, remoteFor) => {
    const { device, retrieve, update, bridge } = await start((each) => [remoteFor(each)[0]]);
    expect((await retrieve('/mix?if=oic.if.b')).body).toEqual([
      A,
      { href: remoteFor(device)[1], rep: { value: false } },
    ]);
    expect((await bridge.get('/mix')).records).toContainEqual({ n: 'hall/light/1/value', vb: false });
    expect((await update('/mix?if=oic.if.b', [A])).code).toBe('4.05');
  });

  test('that is down times out alone', async () => {
    const { device, retrieve } = await start(({ url }) => [`${url}/light/1`], IMPATIENT);
    device.hook = hang;
    const { code, body } = await retrieve('/mix?if=oic.if.b');
    expect([code, body]).toEqual(['5.04', [A, { href: `${device.url}/light/1`, rep: {} }]]);
  });
});
