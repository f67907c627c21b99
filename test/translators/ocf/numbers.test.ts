import { Double } from '../../../src/formats/cbor-double.js';
import { hasFractionForInteger, withNumberTypes } from '../../../src/translators/ocf/numbers.js';

const d = (value) => new Double(value);

test.each([
  ['a whole number follows a double', { a: 22 }, { a: d(1.5) }, { a: d(22) }],
  ['a whole number follows an integer', { a: 22 }, { a: 1 }, { a: 22 }],
  ['the example wins over the data models', { temperature: 22 }, { temperature: 1 }, { temperature: 22 }],
  ['the data models stand in for an example', { temperature: 22, a: 7 }, undefined, { temperature: d(22), a: 7 }],
  ['a range is of its value’s type', { power: 2, range: [0, 9] }, {}, { power: d(2), range: [d(0), d(9)] }],
  ['a range of integers stays one', { brightness: 2, range: [0, 9] }, {}, { brightness: 2, range: [0, 9] }],
  ['one fraction makes an array of doubles', { a: [1, 2.5] }, undefined, { a: [d(1), d(2.5)] }],
  ['an array longer than its example', { a: [1, 2] }, { a: [d(0)] }, { a: [d(1), d(2)] }],
  ['an array has one type though its example has two', { a: [1, 2] }, { a: [1, d(0)] }, { a: [1, 2] }],
  ['objects in arrays', { a: [{ b: 1 }, { b: 2 }] }, { a: [{ b: d(0) }] }, { a: [{ b: d(1) }, { b: d(2) }] }],
  ['other values stay', { a: 'x', b: null, c: 2n ** 60n }, { a: d(0) }, { a: 'x', b: null, c: 2n ** 60n }],
])('%s', (_, rep, example, expected) => {
  expect(withNumberTypes(rep, example)).toStrictEqual(expected);
});

test.each([
  [1.5, 1, true],
  [1e30, 1, true],
  [[1, 1.5], [1], true],
  [{ a: 1.5 }, { a: 1 }, true],
  [1.5, d(1), false],
  [2, 1, false],
  [[1.5], [], false],
])('%j where the device has %j is a fraction for an integer: %s', (value, example, expected) => {
  expect(hasFractionForInteger(value, example)).toBe(expected);
});
