import { valueToRecord } from '../../../src/senml/value.js';
import { BASELINE, double, lamp, room } from '../../support/stand-in-device.js';
import { mount, when } from './support.js';

const bodiesTo = ({ requests }, to) =>
  requests.filter(({ method, href }) => method === 'POST' && href === to).map(({ body }) => body);
const packOf = (values) => Object.entries(values).map(([n, value]) => valueToRecord(`hall/${n}`, value));
/** The stand-in ignores text for a boolean, which fails a patch at its last step. */
const IGNORED = { 'light/1/value': 'on' };

describe('units', () => {
  /** As IoTivity-lite's samples do, it takes a temperature without `units` as Celsius, and refuses `units` alone. */
  async function mountThermostat(temperature, units, meanwhile = () => undefined) {
    const mounted = await mount({
      ...room(),
      '/temp': lamp({ rep: { temperature: double(temperature), units, fan: 1 } }),
    });
    const { device } = mounted;
    device.hook = (request, proceed) => {
      const { method, href, body } = request;
      if (method === 'POST' && href !== '/temp') meanwhile(device);
      if (method !== 'POST' || href !== '/temp' || body.fan) return proceed();
      if (!body.temperature) return { code: '4.03' };
      device.set('/temp', { units: 'C', ...body });
      return { code: '2.04' };
    };
    return mounted;
  }

  test.each([{ 'temp/temperature': 72, 'temp/units': 'F' }, { 'temp/temperature': 72 }])(
    '%j leaves a thermostat at 72 F',
    async (values) => {
      const { device, bridge } = await mountThermostat(70.5, 'F');
      expect((await bridge.patch('/', packOf(values))).status).toBe(204);
      expect(device.valuesOf('/temp')).toMatchObject({ temperature: 72, units: 'F' });
    },
  );

  test('do not go with a number that they do not qualify', async () => {
    const { device, bridge } = await mountThermostat(70.5, 'F');
    await bridge.patch('/', packOf({ 'temp/fan': 2 }));
    expect(bodiesTo(device, '/temp')).toEqual([{ fan: 2 }]);
  });

  test.each([{ 'temp/temperature': 301 }, { 'temp/temperature': 300.5, 'temp/units': 'F' }])(
    'the undo of %j gives 300.5 K back',
    async (values) => {
      const { device, bridge } = await mountThermostat(300.5, 'K');
      expect((await bridge.patch('/', packOf({ ...values, ...IGNORED }))).status).toBe(502);
      expect(bodiesTo(device, '/temp')).toHaveLength(2);
      expect(device.valuesOf('/temp')).toMatchObject({ temperature: 300.5, units: 'K' });
    },
  );

  test("an undo does not put the old units on someone else's value", async () => {
    const { device, bridge } = await mountThermostat(70, 'F', (each) => each.set('/temp', { temperature: double(25) }));
    await bridge.patch('/', packOf({ 'temp/temperature': 22, 'temp/units': 'C', ...IGNORED }));
    expect(bodiesTo(device, '/temp')).toHaveLength(1);
  });
});

test('a pack may send back all that was read, and only what an UPDATE can hold goes out', async () => {
  const { device, bridge } = await mount();
  const read = [...(await bridge.engine.read('/hall/light/1')), ...(await bridge.engine.read('/hall/door'))];
  expect((await bridge.patch('/', read)).status).toBe(204);
  expect([bodiesTo(device, '/light/1'), bodiesTo(device, '/door')]).toEqual([[{ value: false }], []]);
});

describe('a write-only Resource', () => {
  async function mountBus(answer) {
    const mounted = await mount({ ...room(), '/bus': lamp({ if: ['oic.if.w'], rep: {} }) });
    mounted.device.hook = (request, proceed) =>
      request.href !== '/bus' ? proceed() : request.method === 'POST' ? answer : { code: '4.02' };
    return mounted;
  }
  const FRAME = { 'bus/pld': [1, 2], 'bus/pld_s': 2 };

  test('takes a patch through oic.if.w', async () => {
    const { device, bridge } = await mountBus({ code: '2.04' });
    expect((await bridge.patch('/', packOf(FRAME))).status).toBe(204);
    expect(device.requests.at(-1)).toMatchObject({ query: 'if=oic.if.w', body: { pld: [1, 2], pld_s: 2 } });
  });

  test('may answer bytes with a list of them', async () => {
    const { bridge } = await mountBus({ code: '2.04', rep: { pld: [1, 2] } });
    expect((await bridge.patch('/', packOf({ 'bus/pld': Buffer.of(1, 2) }))).status).toBe(204);
  });

  test('fails it by an answer with another value', async () => {
    const { bridge } = await mountBus({ code: '2.04', rep: { pld_s: 0 } });
    expect((await bridge.patch('/', packOf(FRAME))).json.detail).toContain('answered 2.04, but shows 0');
  });

  test('cannot share a patch, which says so before it sends anything', async () => {
    const { device, bridge } = await mountBus({ code: '2.04' });
    const { status, json } = await bridge.patch('/', packOf({ 'light/1/value': true, ...FRAME }));
    expect([status, json.detail]).toEqual([405, expect.stringMatching(/"hall\/bus\/pld".*cannot be undone/)]);
    expect(device.requests.filter(({ method }) => method === 'POST')).toEqual([]);
  });
});

describe('part of a nested object', () => {
  async function mountMerging() {
    const mounted = await mount({ ...room(), '/led': lamp({ rep: { colour: { r: 1, g: 2 } } }) });
    const { device } = mounted;
    device.hook = when('POST', '/led', ({ body }) => {
      device.set('/led', { colour: { ...device.resources['/led'].rep.colour, ...body.colour } });
      return { code: '2.04' };
    });
    return mounted;
  }

  test('is written', async () => {
    const { device, bridge } = await mountMerging();
    expect((await bridge.patch('/', packOf({ 'led/colour': { g: 9 } }))).status).toBe(204);
    expect(device.valuesOf('/led').colour).toEqual({ r: 1, g: 9 });
  });

  test('is undone', async () => {
    const { device, bridge } = await mountMerging();
    await bridge.patch('/', packOf({ 'led/colour': { g: 9 }, ...IGNORED }));
    expect([bodiesTo(device, '/led').length, device.valuesOf('/led').colour]).toEqual([2, { r: 1, g: 2 }]);
  });

  test('that is new could not be undone', async () => {
    const { bridge } = await mountMerging();
    const { json } = await bridge.patch('/', packOf({ 'led/colour': { b: 3 }, 'light/1/value': true }));
    expect(json.detail).toContain('cannot be undone');
  });
});

describe('a Property that rises at each read, on a device whose answer is empty', () => {
  async function mountCounter(takesIt = true) {
    const mounted = await mount({ ...room(), '/meter': lamp({ if: ['oic.if.rw', BASELINE], rep: { power: 50 } }) });
    const { rep } = mounted.device.resources['/meter'];
    mounted.device.hook = ({ method, href }, proceed) => {
      if (href !== '/meter') return proceed();
      if (method === 'GET') return (rep.power++, proceed());
      if (takesIt) proceed();
      return { code: '2.04' };
    };
    return { ...mounted, rep };
  }

  test.each([1000, 49, 0])('is set to %d', async (value) => {
    const { device, bridge } = await mountCounter();
    expect((await bridge.patch('/', packOf({ 'meter/power': value }))).status).toBe(204);
    expect(bodiesTo(device, '/meter')).toStrictEqual([{ power: value }]);
  });

  test.each([1000, 49])('fails the patch if the device ignores %d', async (value) => {
    const { bridge } = await mountCounter(false);
    expect((await bridge.patch('/', packOf({ 'meter/power': value }))).status).toBe(502);
  });

  test.each([1000, 0])('is put back from %d', async (value) => {
    const { device, bridge } = await mountCounter();
    const { json } = await bridge.patch('/', packOf({ 'meter/power': value, ...IGNORED }));
    expect(json.detail).not.toContain('may be left changed');
    expect(bodiesTo(device, '/meter')).toEqual([{ power: value }, { power: 51 }]);
  });
});
