import { parseXml, writeXml, xmlElement } from '../../src/formats/xml.js';
import { forAll, refusal, text } from '../support/codecs.js';

test('any text survives in an attribute and in an element', () => {
  forAll(text, (content) => {
    const element = xmlElement('a', { attributes: new Map([['b', content]]), text: content });
    expect(parseXml(writeXml(element))).toEqual(element);
  });
});

test('CDATA, references and comments join into one text, with line feeds', () => {
  expect(parseXml('<a>1\r\n<!-- x --><![CDATA[<]]>&#233;&amp;</ a >').text).toBe('1\n<é&');
});

test('an attribute may have any name', () => {
  const { attributes } = parseXml('<a hasOwnProperty="1" __proto__="2" b="3"/>');
  expect([...attributes.keys()]).toEqual(['hasOwnProperty', '__proto__', 'b']);
});

test.each([
  ['<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', 'DOCTYPE'],
  ['<a/><b/>', 'second root'],
  ['<a/>junk', 'outside of root'],
  ['<a>\n<b></a>', 'at line 2'],
  ['<a>', 'Unclosed root'],
  ['<a v="1" v="2"/>', '"v" occurs twice'],
  ['<!-- nothing -->', 'no root element'],
])('%j is refused', (source, words) => {
  expect(() => parseXml(source)).toThrow(refusal('malformed', words));
});

test('nesting ends at the limit', () => {
  expect(() => parseXml('<a>'.repeat(100_000))).toThrow(refusal('malformed', 'limits.nesting'));
});

test('what XML cannot hold is refused, never dropped', () => {
  expect(() => writeXml(xmlElement('a', { text: '\0' }))).toThrow(refusal('not-acceptable', 'field "a"'));
  expect(() => writeXml(xmlElement('a b'))).toThrow(refusal('not-acceptable', '"a b"'));
});
