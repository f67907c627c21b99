import { valueToRecord } from '../../../src/senml/value.js';
import { eventually } from '../../support/live.js';
import { BASELINE, double, hang, lamp } from '../../support/stand-in-device.js';
import { IMPATIENT, mount, when } from './support.js';

const ON = { n: 'hall/light/1/value', vb: true };
const WARM = { n: 'hall/temp/temperature', v: 22 };
const BRIGHT = { n: 'hall/dimmer/dimmingSetting', v: 150 };
const updatesOf = ({ requests }) => requests.filter(({ method }) => method === 'POST');

describe('number types', () => {
  test.each([
    ['temp/temperature', 22, double(22)],
    ['dimmer/dimmingSetting', 7, 7],
    ['temp/range', [0, 99.5], [double(0), double(99.5)]],
    ['temp/range', [1, 2], [double(1), double(2)]],
    ['dimmer/range', [1, 2], [1, 2]],
    ['dimmer/range', [], []],
  ])('%s set to %j keeps its type', async (name, value, sent) => {
    const { device, bridge } = await mount();
    const units = name.startsWith('temp') ? { units: 'C' } : {};
    const record = valueToRecord(`hall/${name}`, value);
    expect((await bridge.patch('/', [record])).status).toBe(204);
    expect(updatesOf(device).map(({ body }) => body)).toStrictEqual([{ [name.split('/')[1]]: sent, ...units }]);
    expect((await bridge.fetch('/', [{ n: record.n }])).records).toEqual([record]);
  });

  test('a temperature takes a fraction though the device writes whole ones as integers', async () => {
    const { device, bridge } = await mount({ '/temp': lamp({ rep: { temperature: 20 } }) });
    device.hook = when('POST', '/temp', ({ body }) => (device.set('/temp', body), { code: '2.04' }));
    expect((await bridge.patch('/', [{ ...WARM, v: 20.5 }])).status).toBe(204);
  });

  test('a fraction that the device holds in 32 bits counts as written', async () => {
    const { device, bridge } = await mount();
    device.hook = when('POST', '/temp', () => {
      device.set('/temp', { temperature: double(Math.fround(21.3)) });
      return { code: '2.04' };
    });
    expect((await bridge.patch('/', [{ ...WARM, v: 21.3 }])).status).toBe(204);
  });
});

test('each Resource gets one UPDATE, with all that the pack names, through an interface that writes', async () => {
  const { device, bridge } = await mount({
    '/a': lamp({ if: ['oic.if.s', 'oic.if.a', BASELINE], rep: { x: 1, y: 1, z: 1 } }),
  });
  await bridge.patch(
    '/',
    Object.entries({ x: 2, y: 1, z: 3 }).map(([key, v]) => ({ n: `hall/a/${key}`, v })),
  );
  expect(updatesOf(device)).toMatchObject([{ href: '/a', query: 'if=oic.if.a' }]);
  expect(updatesOf(device)[0].body).toEqual({ x: 2, y: 1, z: 3 });
});

test.each([
  [405, 'cannot be removed', { n: 'hall/temp/units', v: null }],
  [405, 'no such property', { n: 'hall/temp/colour', vs: 'red' }],
  [405, '"rt"', valueToRecord('hall/temp/rt', ['x.y'])],
  [405, '"if"', valueToRecord('hall/temp/if', [BASELINE])],
  [405, '"links"', valueToRecord('hall/room/links', [])],
  [404, 'cannot create', { n: 'hall/fan/value', vb: true }],
  [422, 'field "t"', { ...WARM, t: 1700000000 }],
  [422, 'field "u"', { ...WARM, u: 'Cel' }],
  [422, 'must be an integer', { ...BRIGHT, v: 1.5 }],
  [422, 'must be an integer', valueToRecord('hall/dimmer/range', [0, 99.5])],
  [422, 'list of lists', valueToRecord('hall/temp/range', [{ a: [[1], [2]] }])],
  [422, 'one type', valueToRecord('hall/temp/range', [1, 'a'])],
])('%d, %s: the Record is refused by name, and nothing is sent', async (status, text, record) => {
  const { device, bridge } = await mount();
  const reply = await bridge.patch('/', [ON, record]);
  expect(reply).toMatchObject({ status, json: { detail: expect.stringContaining(text) } });
  expect(reply.json.detail).toContain(`record 2 ("${record.n}")`);
  expect(updatesOf(device)).toEqual([]);
});

describe('a patch that fails midway restores what it changed', () => {
  const clamp = (device) => (_, proceed) => {
    const { dimmingSetting } = proceed().rep;
    device.set('/dimmer', { dimmingSetting: Math.min(dimmingSetting, 100) });
    return { code: '2.04', rep: device.resources['/dimmer'].rep };
  };
  const takeAndHang = () => (request, proceed) => {
    const response = proceed();
    return request.body.dimmingSetting === 150 ? hang() : response;
  };

  test.each([
    ['refuses the value', 422, () => () => ({ code: '4.00' })],
    ['denies it', 403, () => () => ({ code: '4.01' })],
    ['takes no UPDATE', 405, () => () => ({ code: '4.05' })],
    ['says 2.04 and does nothing', 502, () => () => ({ code: '2.04' })],
    ['echoes the value and does nothing', 502, () => (request) => ({ code: '2.04', rep: request.body })],
    ['cuts the value to its range', 502, clamp],
    ['takes the value and never answers', 504, takeAndHang],
  ])('when the device %s: %d', async (_, status, answer) => {
    const { device, bridge } = await mount(undefined, IMPATIENT);
    const before = await bridge.engine.read('/hall', 2);
    device.hook = when('POST', '/dimmer', answer(device));
    expect((await bridge.patch('/', [ON, WARM, BRIGHT, { n: 'own/a', v: 1 }])).status).toBe(status);
    expect(updatesOf(device).filter(({ href }) => href === '/temp')).toMatchObject([
      { body: { temperature: double(22) } },
      { body: { temperature: double(20) } },
    ]);
    expect(await bridge.engine.read('/hall', 2)).toEqual(before);
    expect((await bridge.get('/own')).status).toBe(404);
  });

  test('when one Property of an UPDATE is ignored', async () => {
    const { device, bridge } = await mount();
    const { json } = await bridge.patch('/', [WARM, { n: 'hall/temp/units', vb: true }]);
    expect(json.detail).toContain('record 2 ("hall/temp/units"): the OCF device "hall" answered 2.04, but shows "C"');
    expect(device.valuesOf('/temp')).toMatchObject({ temperature: 20, units: 'C' });
  });

  test('but not what someone else has changed since', async () => {
    const { device, bridge } = await mount();
    device.hook = when('POST', '/dimmer', () => (device.set('/temp', { temperature: double(25) }), { code: '4.00' }));
    await bridge.patch('/', [ON, WARM, BRIGHT]);
    expect([device.valuesOf('/light/1').value, device.valuesOf('/temp').temperature]).toEqual([false, 25]);
  });

  test('once a device that went down is back', async () => {
    const { device, bridge } = await mount(undefined, IMPATIENT);
    device.hook = when('POST', '/dimmer', () => (void device.stop(), hang()));
    expect((await bridge.patch('/', [WARM, BRIGHT])).json.detail).toContain('"hall/temp/temperature"');
    await device.start();
    await eventually(() => expect(device.resources['/temp'].rep.temperature).toStrictEqual(double(20)));
  });
});

test('a value that has moved on since the device reported it counts as written', async () => {
  const { device, bridge } = await mount({ '/count': lamp({ rep: { count: 0 } }) });
  device.hook = when('GET', '/count', (_, proceed) => (device.resources['/count'].rep.count++, proceed()));
  expect((await bridge.patch('/', [{ n: 'hall/count/count', v: 100 }])).status).toBe(204);
  expect(device.valuesOf('/count')).toEqual({ count: 101 });
});
