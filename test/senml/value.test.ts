import { escapeSegment, recordToValue, resolvePack, unescapeSegment, valueToRecord } from '../../src/senml/index.js';
import { isWithin } from '../../src/senml/name.js';
import { bytes, forAll, hex, text, valueOf } from '../support/codecs.js';

test.each([
  [10, { v: 10 }],
  ['22.5', { vs: '22.5' }],
  [true, { vb: true }],
  [hex('fbff'), { vd: '-_8' }],
  [['a'], { vd: 'WyJhIl0', ct: '50' }],
  [[], { vd: 'W10', ct: '50' }],
  [[hex('01')], { vd: 'gUEB', ct: '60' }],
])('%j is %j', (value, fields) => {
  expect(valueToRecord('a', value)).toEqual({ n: 'a', ...fields });
});

test('every value makes a valid record that gives it back', () => {
  forAll(valueOf(bytes), (value) => expect(recordToValue(resolvePack([valueToRecord('a', value)])[0])).toEqual(value));
});

test('data that is not what its ct says stays bytes', () => {
  expect(recordToValue({ vd: '-_8', ct: '50' })).toEqual(hex('fbff'));
});

test('every identifier makes one valid segment that gives it back', () => {
  expect(escapeSegment('a,b:é')).toBe('a:2Cb:3A:C3:A9');
  forAll(text, (identifier) => {
    expect(escapeSegment(identifier)).toMatch(/^[\w.:-]*$/);
    expect(unescapeSegment(escapeSegment(identifier))).toBe(identifier);
  });
});

test('a path lies within another by whole segments', () => {
  expect(['3', '3/0', '30'].filter((path) => isWithin(path, '3'))).toEqual(['3', '3/0']);
});
