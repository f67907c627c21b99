import fc from 'fast-check';
import { compactPack, decodePack, encodePack, resolvePack } from '../../src/senml/index.js';
import { bytes, forAll, hex, number, refusal, SAVED_AS, text, valueOf } from '../support/codecs.js';

const read = (input) => resolvePack(decodePack(input));

const records = fc.array(
  fc
    .tuple(
      fc.record(
        {
          n: fc.stringMatching(/^(building\/|building\/kitchen\/|urn:dev:1\/)?[ab][/:a]?$/),
          u: text,
          t: fc.double({ min: 2 ** 28, max: 2 ** 32, noNaN: true }),
          s: number,
          note: text,
        },
        { requiredKeys: ['n'] },
      ),
      fc.oneof(
        fc.record({ v: number }),
        fc.record({ vs: text }),
        fc.record({ vb: fc.boolean() }),
        fc.record({ vd: bytes.map((each) => each.toString('base64url')), ct: fc.constant('42') }),
      ),
    )
    .map(([fields, value]) => ({ ...fields, ...value })),
);

test.each(['json', 'cbor', 'xml'])('every pack survives compaction and %s', (format) => {
  forAll(records, (pack) => expect(read(encodePack(compactPack(pack), format))).toEqual(pack));
});

test.each(['json', 'cbor'])('%s keeps the type of an unknown field', (format) => {
  forAll(valueOf(), (x) => expect(decodePack(encodePack([{ n: 'a', x }], format))).toEqual([{ n: 'a', x }]));
});

test('compaction writes a base name for a run, and none for a lone record', () => {
  const pack = ['building/hall/a', 'building/hall/b', 'x'].map((n) => ({ n, v: 1, bver: 5 }));
  expect(compactPack(pack)).toEqual([
    { bver: 5, bn: 'building/hall/', n: 'a', v: 1 },
    { n: 'b', v: 1 },
    { bn: '', n: 'x', v: 1 },
  ]);
  expect(compactPack([{ n: 'd/a', v: 1 }])).toEqual([{ n: 'd/a', v: 1 }]);
});

test('a 64-bit integer keeps its digits through CBOR and XML', () => {
  const json = '[{"n":"a","v":9223372036854775807}]';
  for (const format of ['cbor', 'xml']) expect(encodePack(read(encodePack(read(json), format))).toString()).toBe(json);
});

test.each([
  ['bytes, as base64url', '81a20061610842fbff', { n: 'a', vd: '-_8' }],
  ['a tagged time', '81a322c11a6553f1000061610201', { n: 'a', t: 1700000000, v: 1 }],
  ['an integer', '81a20063642f610214', { n: 'd/a', v: 20 }],
  ['a half float', '81a20063642f6102f94d00', { n: 'd/a', v: 20 }],
  ['lengths and labels of fixed width', '9a00000001 a2 00 6161 1b0000000000000002 01', { n: 'a', v: 1 }],
])('CBOR is read with %s', (_, digits, record) => {
  expect(read(hex(digits))).toEqual([record]);
});

test('CBOR is written with integer labels and byte strings', () => {
  expect(encodePack([{ n: 'a', vd: '-_8', ct: '0' }], 'cbor')).toEqual(hex('81 a3 00 6161 08 42fbff 626374 6130'));
});

test.each([
  '<sensml><senml n="a" v=" 1E0 "/></sensml>',
  '<s:sensml xmlns:s="urn:ietf:params:xml:ns:senml"><s:senml n="a" s:v="1"/></s:sensml>',
  '<sensml><senml xmlns="urn:ietf:params:xml:ns:senml" xmlns:x="x" x:type="y" n="a" v="1"/></sensml>',
])('XML is read under any prefix: %s', (source) => {
  expect(read(source)).toEqual([{ n: 'a', v: 1 }]);
});

test.each(SAVED_AS)('a pack saved with %s reads the same', (_, save) => {
  const pack = [{ n: 'a', vs: 'Küche' }];
  for (const format of ['json', 'xml']) expect(read(save(encodePack(pack, format).toString()))).toEqual(pack);
});

test.each([
  ['{"n":"a"}', 'must be an array of records, not an object'],
  ['[{},1]', 'record 2: must be an object'],
  [hex('81 01'), 'record 1: must be a map'],
  [hex('81 a1 616e 6161'), 'field "n": CBOR labels this field with the integer 0'],
  [hex('81 a1 08 6161'), 'field "vd": must be a byte string'],
  ['<senml/>', 'must be "sensml"'],
  ['<sensml><senml><v>1</v></senml></sensml>', 'attributes only'],
  ['<sensml><senml v="1,5"/></sensml>', 'record 1, field "v": must be a number, not "1,5"'],
  ['<sensml><senml vb="yes"/></sensml>', 'true or false'],
])('a pack of the wrong shape is refused (%#)', (input, words) => {
  expect(() => decodePack(input)).toThrow(refusal('invalid', words));
});

test.each([{ v: null }, { xmlns: 'x' }, { 'a:b': 1 }])('XML refuses to write %j', (record) => {
  expect(() => encodePack([record], 'xml')).toThrow(refusal('not-acceptable', 'record 1'));
});

test.each(['json', 'cbor', 'xml'])('%s stops at the limit of records', (format) => {
  const input = encodePack([{}, {}, {}], format);
  expect(decodePack(input, { limits: { records: 3 } })).toHaveLength(3);
  expect(() => decodePack(input, { limits: { records: 2 } })).toThrow(refusal('too-large', 'limits.records'));
});
