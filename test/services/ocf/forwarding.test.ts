import { valueToRecord } from '../../../src/senml/value.js';
import { startBridge } from '../../support/bridge.js';
import { openEvents } from '../../support/live.js';
import { light, resource, startDevice as startWith } from '../../support/ocf.js';
import { BASELINE, collection, double, hang, lamp, room, startDevice } from '../../support/stand-in-device.js';
import { IMPATIENT, mount, when } from '../../trees/ocf/support.js';

const post = (bridge, target, body = undefined) =>
  bridge.send(target, { method: 'POST', headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(body) });
const updatesOf = ({ requests }) => requests.filter(({ method }) => method === 'POST');

describe("an UPDATE of a device's Resource is a request", () => {
  test('that reaches it though it changes nothing, alone or in a batch', async () => {
    const { device, bridge } = await mount();
    await post(bridge, '/hall/light/1', { value: false });
    await post(bridge, '/hall/room?if=oic.if.b', [{ href: '/hall/light/2', rep: { value: false } }]);
    expect(updatesOf(device)).toMatchObject([
      { href: '/light/1', query: 'if=oic.if.a', body: { value: false } },
      { href: '/light/2', query: 'if=oic.if.a', body: { value: false } },
    ]);
  });

  test.each([{}, undefined])("with its query and the payload %j, and gets the device's answer", async (body) => {
    const { device, bridge } = await mount();
    device.hook = when('POST', '/light/1', () => ({ code: '2.04', rep: { selectedactions: ['up'] } }));
    const reply = await post(bridge, '/hall/light/1?action=up&note=a%20b&fast', body);
    expect(reply).toMatchObject({ status: 200, json: { selectedactions: ['up'] } });
    expect(updatesOf(device).map((each) => [each.query, each.body])).toEqual([
      ['if=oic.if.a&action=up&note=a b&fast', body],
    ]);
  });

  test("through an interface of the device's own", async () => {
    const { device, bridge } = await mount({
      '/set': { ...collection([]), if: ['oic.if.ll', 'oic.if.create', BASELINE] },
    });
    device.hook = when('POST', '/set', () => ({ code: '2.01', rep: { href: '/new' } }));
    const body = { rt: ['oic.r.switch.binary'], if: ['oic.if.a'], rep: { value: true } };
    expect(await post(bridge, '/hall/set?if=oic.if.create', body)).toMatchObject({
      status: 201,
      json: { href: '/new' },
    });
    expect(updatesOf(device)).toMatchObject([{ query: 'if=oic.if.create', body }]);
  });

  test.each([
    [{ code: '4.00' }, 400, { detail: expect.stringContaining('with 4.00') }],
    [{ code: '4.03', rep: { value: false } }, 403, { value: false }],
    [{ code: '5.00' }, 502, { detail: expect.stringContaining('with 5.00') }],
    [{ code: '2.04' }, 200, { value: false }],
  ])('whose answer %j gives %d', async (answer, status, json) => {
    const { device, bridge } = await mount();
    device.hook = when('POST', '/light/1', () => answer);
    expect(await post(bridge, '/hall/light/1', { value: true })).toMatchObject({ status, json });
  });

  test("with the device's number types, and the client's where the device shows none", async () => {
    const device = await startDevice({ '/m': lamp({ rep: { power: 1, level: double(1) } }) });
    const { update } = await startWith([light('/a')], { ocf: { hall: device.url } });
    await update('/hall/m', { power: double(7), level: 7, ramp: double(2) });
    expect(updatesOf(device)[0].body).toStrictEqual({ power: 7, level: double(7), ramp: double(2) });
  });

  test('that is not taken for the late request of a patch that timed out, and undone', async () => {
    const { device, bridge } = await mount(undefined, IMPATIENT);
    device.hook = when('POST', '/dimmer', hang);
    expect((await bridge.patch('/', [{ n: 'hall/dimmer/dimmingSetting', v: 80 }])).status).toBe(504);
    device.hook = (_, proceed) => proceed();
    expect((await post(bridge, '/hall/dimmer', { dimmingSetting: 80 })).status).toBe(200);
    // A patch of the Resource first undoes any late request that has arrived.
    expect((await bridge.patch('/', [valueToRecord('hall/dimmer/range', [0, 90])])).status).toBe(204);
    expect(device.valuesOf('/dimmer').dimmingSetting).toBe(80);
  });

  test('unless it would crash the device', async () => {
    const { device, bridge } = await mount();
    expect((await post(bridge, '/hall/temp', { range: [[1], [2]] })).status).toBe(422);
    expect(updatesOf(device)).toEqual([]);
  });
});

describe('the rules', () => {
  async function mountWith(rules) {
    const device = await startDevice();
    return { device, bridge: await startBridge({ ocf: { hall: device.url }, principals: { anonymous: { rules } } }) };
  }
  const ONE_PROPERTY = { 'hall/temp': 'read', 'hall/temp/temperature': 'read-write', 'hall/temp/range': 'none' };

  test.each([
    ['', { units: 'C' }],
    ['', {}],
    ['?action=off', { temperature: 21 }],
  ])('refuse %s %j to one who may write a single Property', async (query, body) => {
    const { device, bridge } = await mountWith(ONE_PROPERTY);
    expect((await post(bridge, `/hall/temp${query}`, body)).status).toBe(403);
    expect(updatesOf(device)).toEqual([]);
  });

  test.each(['other', 'VALUE', 'value\0'])(
    'refuse the unknown Property %j, which a device may take for a forbidden one',
    async (property) => {
      const rules = { hall: 'read-write', 'hall/light/1/value': 'read' };
      const { device, bridge } = await mountWith(rules);
      expect((await post(bridge, '/hall/light/1', { [property]: true })).status).toBe(403);
      expect(updatesOf(device)).toEqual([]);
      await post(bridge, '/hall/light/2', { [property]: true });
      expect(updatesOf(device)).toHaveLength(1);
    },
  );

  test('let one write a single Property that is unreadable, or write-only', async () => {
    const rules = { 'hall/light/1/value': 'write', 'hall/bell/ring': 'write' };
    const { device, bridge } = await mountWith(rules);
    device.resources['/bell'] = lamp({ if: ['oic.if.w', BASELINE], rep: {} });
    await post(bridge, '/hall/light/1?if=oic.if.a', { value: true });
    await post(bridge, '/hall/bell?if=oic.if.w', { ring: true });
    expect(updatesOf(device).map(({ body }) => body)).toEqual([{ value: true }, { ring: true }]);
  });

  test('hold for what the device answers', async () => {
    const { bridge } = await mountWith(ONE_PROPERTY);
    expect((await post(bridge, '/hall/temp', { temperature: 21 })).json).toEqual({ temperature: 21, units: 'C' });
    expect((await bridge.send('/hall/temp?units=C')).json).toEqual({ temperature: 21, units: 'C' });
  });
});

describe("a RETRIEVE's query", () => {
  async function mountConverting() {
    const mounted = await mount();
    mounted.device.hook = ({ query }, proceed) => {
      if (query.endsWith('units=X')) return { code: '4.00' };
      if (!query.endsWith('units=F')) return proceed();
      const { temperature } = mounted.device.valuesOf('/temp');
      return { code: '2.05', rep: { temperature: double(temperature * 1.8 + 32), units: 'F' } };
    };
    return mounted;
  }

  test('goes to the device, and does not colour the next read', async () => {
    const { bridge } = await mountConverting();
    expect((await bridge.send('/hall/temp?units=F')).json).toEqual({ temperature: 68, units: 'F' });
    expect((await bridge.send('/hall/temp')).json).toMatchObject({ temperature: 20, units: 'C' });
    expect((await bridge.send('/hall/temp?units=X')).status).toBe(400);
  });

  test('holds for each notification', async () => {
    const { device, bridge } = await mountConverting();
    const events = await openEvents(bridge.urls.http, '/hall/temp?if=oic.if.a&units=F');
    await events.next();
    device.set('/temp', { temperature: double(25) });
    expect((await events.next()).json).toEqual({ temperature: 77, units: 'F' });
  });
});

test('bytes that were read as JSON can be posted back, on a device and locally', async () => {
  const rep = { key: Buffer.of(0xfb, 0xff), parts: [{ data: Buffer.of(1) }], name: 'AQ==' };
  const { device, bridge } = await mount({ ...room(), '/blob': lamp({ rep }) });
  const local = [
    { n: 'own/rt', vs: 'oic.r.blob' },
    { n: 'own/key', vd: '-_8' },
  ];
  await bridge.patch('/', local);
  for (const target of ['/hall/blob', '/own'])
    expect((await post(bridge, target, (await bridge.send(target)).json)).status).toBe(200);
  expect(updatesOf(device)[0].body).toEqual(rep);
  expect((await bridge.get('/own')).records).toEqual(local);
  expect((await post(bridge, '/own', { key: 'not base64!' })).status).toBe(400);
});

test('a local Resource refuses an interface that the bridge does not implement', async () => {
  const { retrieve, update } = await startWith([resource('/a', 'oic.r.light', 'oic.if.startup', { on: false })]);
  for (const reply of [await retrieve('/a?if=oic.if.startup'), await update('/a', { on: true })])
    expect(reply).toMatchObject({ code: '5.01', text: expect.stringContaining('"oic.if.startup"') });
  expect((await retrieve(`/a?if=${BASELINE}`)).body.on).toBe(false);
});
