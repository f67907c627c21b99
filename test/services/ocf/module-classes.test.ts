import table from '../../../schemas/ocf-module-classes.json';
import { encodeCbor } from '../../../src/formats/cbor.js';
import { Double } from '../../../src/formats/cbor-double.js';
import { ModuleClasses } from '../../../src/translators/ocf/module-classes.js';
import { tempFile } from '../../support/cleanup.js';
import { BASELINE, startDevice } from '../../support/ocf.js';

/** A bridge with one flexContainer, `/m`. */
async function start(root, attributes, options = {}) {
  const device = await startDevice([], { load: [tempFile({ [root]: { rn: 'm', ...attributes } })], ...options });
  return { ...device, stored: async () => Object.values((await device.bridge.send('/m')).json)[0] };
}

test.each([
  ['cod:binSh', { powSe: false }, { value: false }, { value: true }, { powSe: true }],
  ['cod:binSh', { state: false }, { value: false }, { value: true }, { state: true }],
  ['hd:binSh', { powerSe: false }, { value: false }, { value: true }, { powerSe: true }],
  [
    'x:sw',
    { cnd: 'org.onem2m.home.moduleclass.binarySwitch', state: true },
    { value: true },
    { value: false },
    { state: false },
  ],
  [
    'cod:color',
    { red: 1, green: 2, blue: 3 },
    { rgbValue: [1, 2, 3] },
    { rgbValue: [4, 5, 6] },
    { red: 4, green: 5, blue: 6 },
  ],
  ['cod:lock', { lock: true }, { lockState: 'Locked' }, { lockState: 'Unlocked' }, { lock: false }],
  ['cod:heigt', { heigt: 170 }, { height: 170, units: 'cm' }, { height: 171.5, units: 'cm' }, { heigt: 171.5 }],
])('%s with %j is %j, and takes an UPDATE', async (root, attributes, before, after, changed) => {
  const { retrieve, update, stored } = await start(root, attributes);
  expect((await retrieve('/m')).body).toEqual(before);
  expect(await update('/m', after)).toMatchObject({ code: '2.04', body: after });
  expect(await stored()).toMatchObject(changed);
});

test('baseline adds the type, the name and the other attributes, and may be sent back', async () => {
  const { retrieve, update } = await start('cod:binSh', { state: true, lbl: ['hall'] });
  const { body } = await retrieve(`/m?if=${BASELINE}`);
  const kind = { rt: ['oic.r.switch.binary'], if: ['oic.if.a', BASELINE] };
  expect(body).toEqual({ ...kind, n: 'm', rn: 'm', ty: 28, lbl: ['hall'], value: true });
  expect((await update(`/m?if=${BASELINE}`, { ...body, value: false })).body.value).toBe(false);
});

test("numbers have the types of OCF's models", async () => {
  const payloadOf = async (...args) => (await (await start(...args)).retrieve('/m')).payload;
  expect(await payloadOf('cod:tempe', { curT0: 22 })).toEqual(encodeCbor({ temperature: new Double(22), units: 'C' }));
  expect(await payloadOf('cod:relHy', { relHy: 40.6 })).toEqual(encodeCbor({ humidity: 41 }));
});

test.each([
  ['a value of another type', 'cod:binSh', { state: true }, { value: 1 }, '4.00'],
  ['a fraction for an integer', 'cod:brigs', { brigs: 1 }, { brightness: 1.5 }, '4.00'],
  ['too few elements', 'cod:color', { red: 1, green: 2, blue: 3 }, { rgbValue: [1, 2] }, '4.00'],
  ['an unknown word', 'cod:lock', { lock: true }, { lockState: 'Ajar' }, '4.00'],
  ['a property that the class lacks', 'cod:binSh', { state: true }, { value: false, on: true }, '4.00'],
  ['a sensor', 'cod:motSr', { alarm: false }, { value: true }, '4.05'],
  ['a measured value', 'cod:tempe', { curT0: 20, tarTe: 21 }, { temperature: 25 }, '4.05'],
  ['another unit', 'cod:heigt', { heigt: 170 }, { height: 1.8, units: 'm' }, '4.05'],
])('an UPDATE with %s changes nothing', async (_, root, attributes, rep, code) => {
  const { update, stored } = await start(root, attributes);
  expect((await update('/m', rep)).code).toBe(code);
  expect(await stored()).toEqual({ rn: 'm', ty: 28, ...attributes });
});

test('a Property shows only if the caller may read its data points', async () => {
  const access = (_, name) => name !== 'm/green';
  const { retrieve } = await start('cod:color', { red: 1, green: 2, blue: 3 }, { access });
  expect((await retrieve('/m')).body).toEqual({});
});

test('a flexContainer of no known class has its own attributes', async () => {
  const { retrieve } = await start('x:door', { cnd: 'com.example.lock', open: true });
  expect((await retrieve('/m')).body).toEqual({ open: true });
  expect((await retrieve(`/m?if=${BASELINE}`)).body.rt).toEqual(['x.org.onem2m.door']);
});

describe('the setting moduleClasses', () => {
  const door = (properties) => ({ 'com.example.door': { rt: 'oic.r.door', properties } });
  const flag = { type: 'boolean', dataPoint: ['open'] };

  test('adds a class', async () => {
    const openState = { type: 'string', dataPoint: ['open'], values: { Open: true, Closed: false } };
    const { retrieve } = await start(
      'x:door',
      { cnd: 'com.example.door', open: true },
      { moduleClasses: door({ openState }) },
    );
    expect((await retrieve('/m')).body).toEqual({ openState: 'Open' });
  });

  test('has the form of the built-in table', () => {
    expect(new ModuleClasses(table).of('cod:bat', { lvl: 1 }).rt).toBe('oic.r.energy.battery');
  });

  test.each([
    [{ open: { type: 'boolean' } }, 'open.dataPoint" is missing'],
    [{ open: { ...flag, type: 'bool' } }, 'open.type" must be one of'],
    [{ rt: flag }, 'other than rt'],
    [{ 'a[1]': flag }, 'each element of "a" from [0] on'],
  ])('refuses %j at the start', async (properties, message) => {
    await expect(start('x:door', {}, { moduleClasses: door(properties) })).rejects.toThrow(message);
  });
});
