import { detectFormat } from '../../src/formats/format.js';
import { decodeText } from '../../src/formats/text.js';
import { hex, refusal, SAVED_AS } from '../support/codecs.js';

const declared = (encoding, content) => Buffer.from(`<?xml version="1.0" encoding="${encoding}"?>${content}`, 'latin1');

test.each(SAVED_AS)('text saved with %s reads the same and keeps its format', (_, save) => {
  expect(decodeText(save('["Küche 😀"]')).trim()).toBe('["Küche 😀"]');
  expect([detectFormat(save('[]')), detectFormat(save('<a/>'))]).toEqual(['json', 'xml']);
});

test('a mark wins over a charset, and a charset over an XML declaration', () => {
  expect(decodeText(Buffer.from('\uFEFFé'), 'iso-8859-1')).toBe('é');
  expect(decodeText(declared('ISO-8859-1', '\xe9'), 'windows-1251')).toMatch(/й$/);
  expect(decodeText(declared('ISO-8859-1', '\xe9\x80'))).toMatch(/é€$/);
});

test('a declaration of UTF-16 on single-byte text is ignored', () => {
  expect(decodeText(declared('UTF-16', '<a/>'))).toMatch(/<a\/>$/);
});

test.each([
  ['an undeclared code page', Buffer.from('a\n\xe9', 'latin1'), 'malformed', 'line 2 is not valid UTF-8'],
  ['an unknown encoding', declared('klingon', ''), 'unsupported-type', '"klingon"'],
  ['a byte outside the encoding', declared('us-ascii', '\xe9'), 'malformed', '"us-ascii"'],
  ['half a UTF-16 character', hex('fffe 6100 62'), 'malformed', '"utf-16le"'],
])('%s is refused', (_, input, kind, words) => {
  expect(() => decodeText(input)).toThrow(refusal(kind, words));
});

test.each(['80', 'a0', '9a00000000', 'ba00000000', '9b0000000000000000', 'd9d9f780'])('%s is CBOR', (digits) => {
  expect(detectFormat(hex(digits))).toBe('cbor');
});

test.each(['', ' \n', '\uFEFF'])('%j is empty', (input) => {
  expect(() => detectFormat(Buffer.from(input))).toThrow(refusal('malformed', 'empty'));
});
