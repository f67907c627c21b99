import { parseJson, stringifyJson } from '../../src/formats/json.js';
import { forAll, refusal, valueOf } from '../support/codecs.js';

const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);

test('every value survives a round trip', () => {
  forAll(valueOf(), (value) => expect(parseJson(stringifyJson(value))).toEqual(value));
});

test('64-bit integers are exact, and digits in strings and fractions stay as they are', () => {
  const source = '[18446744073709551615,-9223372036854775808,"\\"9223372036854775807\\\\",0.12345678901234567890]';
  expect(parseJson(source)).toEqual([2n ** 64n - 1n, -(2n ** 63n), '"9223372036854775807\\', 0.12345678901234568]);
});

test('a string of millions of escapes beside a large integer does not overflow the stack', () => {
  const [integer, string] = parseJson(`[9223372036854775807,"${'\\n'.repeat(4_000_000)}"]`);
  expect([integer, string.length]).toEqual([2n ** 63n - 1n, 4_000_000]);
});

test('a syntax error names its line and column', () => {
  expect(() => parseJson('{\n"a":1,\n}')).toThrow(refusal('malformed', 'at line 3, column 1'));
});

test('a number past the range of a double is refused', () => {
  expect(() => parseJson('{"v":1e999}')).toThrow(refusal('malformed', 'field "v": the number is too large'));
});

test('nesting ends at 64 levels, however deep the input', () => {
  expect(parseJson(nested(64))).toHaveLength(1);
  for (const depth of [65, 200_000])
    expect(() => parseJson(nested(depth))).toThrow(refusal('malformed', 'limits.nesting'));
});

test.each([
  ['[{"n":"a","v":1},]', 'a comma before the closing bracket at line 1, column 18'],
  ['{\r\n "token": hunter2\r\n}', 'expected a value, or a key in double quotes at line 2, column 11'],
  ["{'hunter2':1}", 'expected a value, or a key in double quotes at line 1, column 2'],
  ['{"a":1 "hunter2":2}', 'expected a comma at line 1, column 8'],
  ['// hunter2\n{}', 'a comment, which JSON does not allow, at line 1, column 1'],
  ['{"a":"C:\\hunter2"}', 'a backslash that is not doubled in the string at line 1, column 6'],
  ['["hunter2",', 'the text breaks off at line 1, column 12'],
  ['{}\n"hunter2"', 'more text after the end of the document at line 2, column 1'],
  ['['.repeat(100_000), 'nesting that is too deep at line 1, column 1001'],
])('a syntax error gives its cause and its place, and none of the text (%#)', (text, reason) => {
  expect(() => parseJson(text)).toThrow(
    expect.objectContaining({ kind: 'malformed', message: `not valid JSON: ${reason}` }),
  );
  expect(() => parseJson(text)).not.toThrow(expect.objectContaining({ cause: expect.anything() }));
});
