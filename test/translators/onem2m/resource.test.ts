import fc from 'fast-check';
import { resolvePack } from '../../../src/senml/index.js';
import { historyOf } from '../../../src/translators/onem2m/history.js';
import {
  decodeContent,
  encodeContent,
  recordsToResource,
  resourceToRecords,
} from '../../../src/translators/onem2m/index.js';
import { formatTimestamp, parseTimestamp } from '../../../src/translators/onem2m/timestamp.js';
import { bytes, forAll, refusal, text, valueOf } from '../../support/codecs.js';
import { describeShared } from '../../support/shared.js';

const M2M = 'http://www.onem2m.org/xml/protocols';
const throughRecords = (content) => recordsToResource('cse/a', resolvePack(resourceToRecords('cse/a', content)));
const throughXml = (content) => decodeContent(encodeContent(content, 'xml'));

describe('records', () => {
  test('a child called lbl does not collide with the attribute', () => {
    expect(resourceToRecords('/cse/a', { 'm2m:ae': { ty: 2, lbl: ['a'], 'm2m:cnt': [{ rn: 'lbl', ty: 3 }] } })).toEqual(
      [
        { n: 'cse/a/ty', v: 2 },
        { n: 'cse/a/lbl', vd: 'WyJhIl0', ct: '50' },
        { n: 'cse/a/lbl/rn', vs: 'lbl' },
        { n: 'cse/a/lbl/ty', v: 3 },
      ],
    );
  });

  test('any resource survives, with its root element and its children', () => {
    const root = fc.constantFrom('m2m:cnt', 'm2m:bat', 'cod:binSh');
    const body = fc
      .tuple(
        fc.dictionary(
          text.filter((name) => !name.includes(':')),
          valueOf(bytes),
          { maxKeys: 4 },
        ),
        fc.record({ rn: text.map((name) => `r${name}`), ty: fc.constantFrom(3, 13, 28) }, { requiredKeys: ['rn'] }),
      )
      .map(([own, common]) => ({ ...own, ...common }));
    const children = fc.dictionary(
      root,
      fc.uniqueArray(body, { minLength: 1, maxLength: 2, selector: ({ rn }) => rn }),
      { maxKeys: 1 },
    );
    forAll(fc.tuple(root, body, children), ([name, attributes, below]) => {
      const content = { [name]: { ...attributes, ...below } };
      expect(throughRecords(content)).toEqual(content);
    });
  });

  test('a selection takes the root element that it is given', () => {
    expect(recordsToResource('a', [{ n: 'a/mni', v: 1 }], 'm2m:cnt')).toEqual({ 'm2m:cnt': { mni: 1 } });
  });

  test('a history is in order of dgt, else ct', () => {
    const instances = [
      { rn: 'x', ty: 4, con: 'late', ct: '20231114T221320', dgt: '20231114T221322,5' },
      { rn: 'y', ty: 4, con: 'early', ct: '20231114T221321' },
    ];
    expect(historyOf(resourceToRecords('a', { 'm2m:cnt': { ty: 3, 'm2m:cin': instances } }))).toEqual([
      { n: 'a/con', t: 1700000001, vs: 'early' },
      { n: 'a/con', t: 1700000002.5, vs: 'late' },
    ]);
  });

  test('timestamps keep their microseconds, and a day that does not exist is none', () => {
    for (const each of ['20261220T003931', '20261220T003931,000001'])
      expect(formatTimestamp(parseTimestamp(each))).toBe(each);
    const impossible = ['0230T000000', '0200T000000', '1301T000000', '0101T240000', '0101T006000', '0101T000060'];
    expect(impossible.filter((each) => parseTimestamp(`2026${each}`) !== undefined)).toEqual([]);
  });
});

describe('XML', () => {
  test.each([
    [
      { 'm2m:acp': { pv: { acr: [{ acor: ['C1'], acop: 63 }] } } },
      '<pv><acr><acor>C1</acor><acop>63</acop></acr></pv>',
    ],
    [{ 'm2m:sub': { nu: ['http://a'], enc: { net: [1, 3] } } }, '<nu>http://a</nu><enc><net>1</net><net>3</net></enc>'],
    [{ 'm2m:grp': { rn: 'g', mid: ['1', '2'], mtv: true, lbl: [] } }, '<mid>1 2</mid><mtv>true</mtv><lbl/>'],
    [{ 'm2m:cnt': { rn: '7', 'm2m:cin': [{ rn: '8', con: ' 1 ' }] } }, 'rn="7"><m2m:cin rn="8"><con> 1 </con>'],
    [{ 'm2m:cnt': { ch: [{ nm: '1', typ: 4, val: 'a/1' }] } }, '<ch nm="1" typ="4">a/1</ch>'],
    [{ 'm2m:cnt': { lbl: null, mni: null } }, '<lbl/><mni/>'],
    [{ 'm2m:ae': { apn: null } }, '<apn/>'],
    [{ 'm2m:sub': { enc: null } }, '<enc/>'],
    [{ 'm2m:cin': { con: '' } }, '<con/>'],
    [{ 'm2m:sub': { enc: { atr: ['lbl', 'mni'] } } }, '<enc><atr>lbl mni</atr></enc>'],
    [{ 'm2m:sub': { enc: { atr: ['lbl'] } } }, '<enc><atr>lbl</atr></enc>'],
    [{ 'm2m:crs': { encs: { encn: [{ atr: ['lbl'] }] } } }, '<encs><encn><atr>lbl</atr></encn></encs>'],
    [{ 'm2m:acp': { pv: { acr: [{ aca: ['lbl'] }] } } }, '<aca>lbl</aca>'],
    [{ 'm2m:rqp': { fr: '', fc: { atr: [{ nm: 'rn', val: 'a' }] } } }, '<fr/><fc><atr><nm>rn</nm>'],
    [{ 'm2m:asar': { aai: ['a', 'b'] } }, '<aai>a b</aai>'],
    [{ 'm2m:agr': { 'm2m:rsp': [{ rsc: 2000, pc: { 'm2m:cnt': { st: 1 } } }] } }, '<rsc>2000</rsc><pc><m2m:cnt><st>1'],
    [{ 'm2m:sgn': { nev: { rep: { 'm2m:cnt': { st: 1 } }, net: 1 } } }, '<net>1</net>'],
    [{ 'm2m:rqp': { rqet: 5000, ec: 2, rqi: '1' } }, '<rqet>5000</rqet>'],
    [{ 'm2m:uril': ['a'] }, '>a</m2m:uril>'],
  ])('%j keeps its types and lists', (content, excerpt) => {
    expect(encodeContent(content, 'xml').toString()).toContain(excerpt);
    expect(throughXml(content)).toEqual(content);
  });

  test.each([
    `<x:cnt xmlns:x="${M2M}"><mni>1</mni><x:cin rn="a"/></x:cnt>`,
    `<x:cnt xmlns:x="${M2M}"><x:mni>1</x:mni><y:cin xmlns:y="${M2M}" rn="a"/></x:cnt>`,
    `<cnt xmlns="${M2M}"><mni> 1 </mni><cin rn="a"/></cnt>`,
    '<m2m:cnt><mni>1</mni><m2m:cin rn="a"/></m2m:cnt>',
  ])('is read under any prefix: %s', (xml) => {
    expect(decodeContent(xml)).toEqual({ 'm2m:cnt': { mni: 1, 'm2m:cin': [{ rn: 'a' }] } });
  });

  test("a specialization's own attribute is text unless xsi:type says otherwise", () => {
    const xml = `<c:binSh xmlns:c="${M2M}/commondomain"><a>1</a><b xsi:type="xs:boolean">1</b><st>1</st></c:binSh>`;
    expect(decodeContent(xml)).toEqual({ 'cod:binSh': { a: '1', b: true, st: 1 } });
  });

  test('xsi:nil is null too', () => {
    expect(decodeContent('<cnt rn="a"><lbl xsi:nil="true"/></cnt>')).toEqual({ 'm2m:cnt': { rn: 'a', lbl: null } });
  });

  test('text beside elements is refused', () => {
    expect(() => decodeContent('<cnt>x<mni>1</mni></cnt>')).toThrow(refusal('malformed', 'both text and elements'));
  });
});

/** What XML gives no type comes back as text, an empty ID as null, and Mobius 2's status as the number it is. */
function asXmlHasIt(key, value) {
  if (['con', 'state', 'powerSe'].includes(key)) return typeof value === 'string' ? value : JSON.stringify(value);
  if (key === 'rsc') return Number(value);
  return key === 'pi' && value === '' ? null : value;
}

for (const cse of ['acme', 'mobius2', 'tinyiot']) {
  describeShared(`what ${cse} answers`, `data/recorded/${cse}.jsonl`, (source) => {
    const exchanges = source
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    const bodies = exchanges
      .filter(({ response }) => response?.status < 300)
      .map(({ response }) => response.body ?? '');
    const documents = bodies.filter((body) => /^\{\s*"\w+:/.test(body));

    test('survives XML', () => {
      expect(documents.length).toBeGreaterThan(50);
      for (const body of documents) expect(throughXml(JSON.parse(body))).toEqual(JSON.parse(body, asXmlHasIt));
    });

    test('survives records', () => {
      const resources = documents.map((body) => JSON.parse(body)).filter((each) => Object.values(each)[0].ty);
      expect(resources.length).toBeGreaterThan(50);
      for (const content of resources) expect(throughRecords(content)).toEqual(content);
    });

    if (cse !== 'mobius2') return;
    test('in XML reads as what it answers in JSON', () => {
      const xml = bodies.filter((body) => body.startsWith('<?xml'));
      expect(xml).toHaveLength(2);
      for (const body of xml) expect(documents.map((each) => JSON.parse(each))).toContainEqual(decodeContent(body));
    });
  });
}
