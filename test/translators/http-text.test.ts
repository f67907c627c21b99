import { parseHttpText } from '../../src/translators/http-text.js';
import { fromHttpRequest } from '../../src/translators/onem2m/index.js';
import { hex, refusal, SAVED_AS } from '../support/codecs.js';

const read = (bytes) => fromHttpRequest(parseHttpText(bytes));
const head = (type) => `PUT /cse/a HTTP/1.1\nx-m2m-origin: C1\nContent-Type: ${type}\n\n`;
const UPDATE = { op: 3, to: '/cse/a', fr: 'C1', pc: { 'm2m:cnt': { lbl: ['é'] } } };
const JSON_BODY = JSON.stringify(UPDATE.pc);
const LATIN_XML = '<?xml version="1.0" encoding="ISO-8859-1"?>\n<cnt><lbl>é</lbl></cnt>';

test.each(SAVED_AS)('a request saved with %s reads the same', (_, save) => {
  expect(read(save(head('application/json') + JSON_BODY))).toEqual(UPDATE);
});

test.each([
  ['a charset', Buffer.from(head('application/json; charset=iso-8859-1') + JSON_BODY, 'latin1')],
  ['an XML declaration', Buffer.from(head('application/xml') + LATIN_XML, 'latin1')],
  ['a mark, over a stale declaration', Buffer.from(`\uFEFF${head('application/xml')}${LATIN_XML}`, 'utf16le')],
  ['CBOR', Buffer.concat([Buffer.from(head('application/cbor')), hex('a1 676d326d3a636e74 a1 636c626c 81 62c3a9')])],
])('a body is read by %s', (_, bytes) => {
  expect(read(bytes)).toEqual(UPDATE);
});

test('a request line is enough, and keeps its last character', () => {
  expect(read(Buffer.from('DELETE /cse/à'))).toEqual({ op: 4, to: '/cse/à' });
});

test('a body with no blank line before it is refused', () => {
  expect(() => parseHttpText(Buffer.from(`PUT /a\n${JSON_BODY}`))).toThrow(refusal('malformed', 'a blank line'));
});
