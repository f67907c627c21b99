import fc from 'fast-check';
import { Double } from '../../src/formats/cbor-double.js';
import { decodeCbor, decodeTypedCbor, encodeCbor, untyped } from '../../src/formats/cbor.js';
import { bytes, forAll, hex, refusal, valueOf } from '../support/codecs.js';

test('every value survives a round trip', () => {
  forAll(valueOf(bytes), (value) => expect(decodeCbor(encodeCbor(value))).toEqual(value));
});

test.each([
  [2 ** 32 - 1, '1a ffffffff'],
  [2 ** 32, '1b 0000000100000000'],
  [{ a: [] }, 'a1 6161 80'],
  [Uint8Array.of(1), '41 01'],
  ['\uD800', '63 efbfbd'],
])('%j is written as plain, valid CBOR', (value, digits) => {
  expect(encodeCbor(value)).toEqual(hex(digits));
});

test('a Double is a 64-bit float, and its neighbours stay integers', () => {
  expect(encodeCbor([22, new Double(22), 22])).toEqual(hex('83 16 fb4036000000000000 16'));
});

test('a typed reading tells floats of any width from integers', () => {
  const read = decodeTypedCbor(hex('bf 6161 84 16 fb4036000000000000 f94d00 c1fa41b00000 ff'));
  expect(read).toStrictEqual({ a: [22, new Double(22), new Double(20), new Double(22)] });
  expect(() => decodeTypedCbor(hex('d3 01'))).toThrow(refusal('malformed', 'tag 19'));
  expect(() => decodeTypedCbor(hex('f9 7e00'))).toThrow(refusal('malformed', 'NaN'));
});

test('a typed reading differs from a plain one in nothing else', () => {
  forAll(valueOf(bytes), (value) => expect(untyped(decodeTypedCbor(encodeCbor(value)))).toEqual(value));
});

test.each([
  ['text in chunks', '7f 6161 6162 ff', 'ab'],
  ['bytes in chunks', '5f 4101 4102 ff', hex('0102')],
  ['containers of indefinite length', 'bf 6161 9f 01 ff ff', { a: [1] }],
  ['a half float', 'f9 4d00', 20],
  ['a small integer in eight bytes', '1b 0000000000000001', 1],
  ['a time with a fraction', 'c1 fb 41d954fc40000100', 1700000000 + 2 ** -14],
  ['a decimal fraction', 'c4 82 21 196ab3', 273.15],
  ['a bignum', 'c3 48 7fffffffffffffff', -(2n ** 63n)],
  ['a self-description', 'd9d9f7 80', []],
])('%s is read', (_, digits, value) => {
  expect(decodeCbor(hex(digits))).toEqual(value);
});

test.each([
  ['82 01', 'ends early'],
  ['9b ffffffffffffffff', 'ends early'],
  ['01 01', 'more bytes follow'],
  ['a2 6161 01 6161 02', '"a" occurs twice'],
  ['a1 80 01', 'neither text nor an integer'],
  ['61 ff', 'not valid UTF-8'],
  ['7f 41 01 ff', 'chunk of another type'],
  ['d81c 80', 'tag 28'],
  ['c4 82 6161 01', 'two integers'],
  ['c2 58ff', 'at most 128 bytes'],
  ['f7', 'simple value 23'],
  ['f9 7e00', 'NaN'],
  ['ff', 'starts no data item'],
])('%s is refused: %s', (digits, words) => {
  expect(() => decodeCbor(hex(digits))).toThrow(refusal('malformed', words));
});

test.each(['81', 'c1', 'a100'])('nesting by %s ends at the limit', (opening) => {
  expect(() => decodeCbor(hex(`${opening.repeat(100_000)}00`))).toThrow(refusal('malformed', 'limits.nesting'));
});

test.each([
  ['maps', '9f', 'a0'],
  ['byte strings', '9f', '40'],
  ['chunks', '7f', '60'],
])('8 MiB of empty %s are refused before they fill the heap', (_, opening, item) => {
  const input = Buffer.concat([hex(opening), Buffer.alloc(2 ** 23, hex(item)), hex('ff')]);
  expect(() => decodeCbor(input)).toThrow(refusal('too-large', 'limits.records'));
});

test('a damaged document is read or refused, and fails in no other way', () => {
  forAll(fc.tuple(valueOf(bytes), fc.nat(), fc.nat(255)), ([value, at, byte]) => {
    const input = encodeCbor([value]);
    input[at % input.length] = byte;
    try {
      decodeCbor(input);
    } catch (error) {
      expect(error).toEqual(refusal('malformed', 'CBOR'));
    }
  });
});
