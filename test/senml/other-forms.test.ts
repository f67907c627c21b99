import { gzipSync } from 'node:zlib';
import { decodePack, resolvePack } from '../../src/senml/index.js';
import { hex, refusal, SAVED_AS } from '../support/codecs.js';

const read = (input, options = {}) => resolvePack(decodePack(input), { now: 1700000000, ...options });

describe("the drafts' form", () => {
  test.each([
    '{"bn":"d/","ver":1,"e":[{"n":"a","sv":"x"},{"n":"b","bv":false},{"n":"c","v":1.5}]}',
    '{"e":[{"n":"a","sv":"x"},{"n":"b","bv":"false"},{"n":"c","v":"1.5"}],"bn":"d/"}',
    '<senml xmlns="urn:x" bn="d/"><e n="a" sv="x"/><e n="b" bv="false"/><e n="c" v="1.5"/></senml>',
  ])('is read: %s', (input) => {
    expect(read(input)).toEqual([
      { n: 'd/a', vs: 'x' },
      { n: 'd/b', vb: false },
      { n: 'd/c', v: 1.5 },
    ]);
  });

  test("has LwM2M's object links and base time", () => {
    expect(read('{"bn":"/3/","bt":1600000000,"e":[{"n":"0","ov":"4:0","t":-5}]}', { dialect: 'lwm2m' })).toEqual([
      { n: '/3/0', t: 1599999995, vlo: '4:0' },
    ]);
  });
});

describe('packs on lines', () => {
  test.each(SAVED_AS)('keep their base fields to themselves, saved with %s', (_, save) => {
    const lines = '[{"bn":"d/","bt":-5,"bu":"W","bv":1,"bs":2,"n":"a","v":1}]\n\n{"e":[{"n":"b","sv":"]\\""}]}\n';
    expect(read(save(`${lines}[\n{"n":"c","v":9223372036854775807}\n]\n`))).toEqual([
      { n: 'd/a', t: 1699999995, u: 'W', v: 2, s: 2 },
      { n: 'b', vs: ']"' },
      { n: 'c', v: 9223372036854775807n },
    ]);
  });

  test('may be Fetch or Patch Packs', () => {
    expect(read('[{"bn":"d/","n":"a"}]\n[{"n":"b"}]', { kind: 'fetch' })).toEqual([{ n: 'd/a' }, { n: 'b' }]);
    expect(read('[{"bn":"d/","n":"a","v":null}]\n[]', { kind: 'patch' })).toEqual([{ n: 'd/a', v: null }]);
    expect(() => decodePack('[{"bv":1,"n":"a"}]\n[]', { kind: 'patch' })).toThrow(refusal('invalid', 'has no value'));
  });

  test('share the limit of records', () => {
    expect(() => decodePack('[{},{}]\n[{}]', { limits: { records: 2 } })).toThrow('limits.records');
  });
});

describe('CBOR packs in a row in a file', () => {
  const [first, second] = ['81 a3 2162642f 006161 0201', '9f a2 006162 02f94d60 ff'];

  test.each([
    ['with nothing between them', first + second],
    ['each self-described', `d9d9f7 ${first} d9d9f7 ${second}`],
    ['each with a line end', `${first} 0a ${second} 0d0a`],
  ])('are one pack, %s, and base fields end with their own', (_, text) => {
    expect(resolvePack(decodePack(hex(text), { isFile: true }))).toEqual([
      { n: 'd/a', v: 1 },
      { n: 'b', v: 21.5 },
    ]);
  });

  test('share the limit of records', () => {
    expect(() => decodePack(hex('82a0a0 81a0'), { isFile: true, limits: { records: 2 } })).toThrow('limits.records');
  });

  test.each([
    [`${first} 0000`, true, 'more bytes follow'],
    [`${first} 81a200`, true, 'ends early'],
    [first + second, false, 'more bytes follow'],
  ])('are refused if anything else follows, or in a message (%#)', (text, isFile, words) => {
    expect(() => decodePack(hex(text), { isFile })).toThrow(refusal('malformed', words));
  });
});

test('the label -16 is the base sum', () => {
  expect(read(hex('81a421626d2f2f183200636b77680507'))).toEqual([{ n: 'm/kwh', s: 57 }]);
});

test.each([
  ['[{"i_":-24,"v":24}]', 'invalid', 'record 1, field "i_": must be understood'],
  ['[{"name":"a","v":24}]', 'invalid', 'RFC 8428 has no field "name"'],
  ['[{"n":"a","sv":"x"}]', 'invalid', 'RFC 8428 has no field "sv"'],
  ['{"e":[{"n":"a","bv":5}]}', 'invalid', 'field "bv": beside "e" it must be a boolean'],
  ['{"e":[{"n":"a","sv":"x","vs":"y"}]}', 'invalid', 'a record has one value'],
  ['{"x_":1,"e":[{"n":"a","v":1}]}', 'invalid', 'field "x_": must be understood'],
  [hex('81 a3 006161 2501 2f02'), 'invalid', 'the labels -6 and -16'],
  ['{"n":"a","v":1}\n{"n":"b","v":2}', 'invalid', 'put [ ] around the record'],
  ['[]\n[{"bn":"d/","n":"a","v":"x"}]', 'invalid', 'pack 2: record 1, field "v"'],
  ['[]\n[]\n[{"n":"a",', 'malformed', 'breaks off at line 3, column 11'],
  ['[]\n[{"n":"a"]\n[]', 'malformed', 'at line 2, column 10'],
  [hex('a20061610201'), 'invalid', 'put the record in an array'],
  ['81a20061610201\n', 'malformed', 'CBOR in hex'],
  ['0x81, 0xA2, 0x00, 0x61, 0x61, 0x02, 0x01', 'malformed', 'CBOR in hex'],
  ['[{0: "a", 2: 1}]', 'malformed', 'diagnostic notation'],
  ['```json\n[]\n```', 'malformed', 'code fence'],
  ['name,time_utc,value\r\na,,1\r\n', 'malformed', 'CSV'],
  ['[{"n":"a","v":NaN}]', 'malformed', 'not finite at line 1, column 15'],
  ['[{"n":"a","v":-Infinity}]', 'malformed', 'not finite at line 1, column 15'],
  [gzipSync('[]'), 'malformed', 'gzip'],
  ['[],\n[]', 'malformed', 'at line 1, column 3'],
])('a refusal names the real cause (%#)', (input, kind, words) => {
  expect(() => read(input)).toThrow(refusal(kind, words));
});
