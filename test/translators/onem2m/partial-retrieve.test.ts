import { resolvePack } from '../../../src/senml/index.js';
import {
  decodeRequest,
  encodeContent,
  fromHttpRequest,
  fromRequestTarget,
  toFetchPack,
  toHttpRequest,
  toPatchPack,
  toRequestTarget,
} from '../../../src/translators/onem2m/index.js';
import { checkAttributeNames } from '../../../src/translators/onem2m/partial-retrieve.js';
import { refusal, SAVED_AS } from '../../support/codecs.js';
import { describeShared } from '../../support/shared.js';

const namesOf = (primitive) => resolvePack(toFetchPack(primitive), { kind: 'fetch' }).map(({ n }) => n);
const NAMES = ['cse/a/rn', 'cse/a/mni', 'cse/a/ty'];
const to = 'cse/a';

describeShared('the examples of the specification', 'specs/onem2m-partial-retrieve.txt', (source) => {
  const primitives = source.match(/<\?xml.*?<\/m2m:rqp>/gs);
  const lists = ['poa+rr', 'poa', 'ri+lbl+rr', 'rr', 'ri+lbl+rr', 'rr'];

  test('each primitive gives its request target, and both give one Fetch Pack', () => {
    const targets = primitives.map((xml) => toRequestTarget(decodeRequest(xml)));
    expect(targets).toEqual(lists.map((list) => `//example.net/myCSE/-/Cont1?atrl=${list}`));
    expect(targets.slice(2)).toEqual(source.match(/(?<=HTTP Binding:\s+)\S+/g));
    const names = lists.map((list) => list.split('+').map((name) => `example.net/myCSE/-/Cont1/${name}`));
    expect(primitives.map((xml) => namesOf(decodeRequest(xml)))).toEqual(names);
    expect(targets.map((target) => namesOf(fromRequestTarget(target)))).toEqual(names);
  });

  test('none becomes a CREATE', () => {
    for (const xml of primitives) {
      expect(toHttpRequest(decodeRequest(xml))).toEqual({
        method: 'GET',
        target: expect.any(String),
        headers: { 'X-M2M-Origin': '/myCSE/C2345', 'X-M2M-RI': '0002bf63', Accept: 'application/json' },
      });
    }
  });
});

test.each([
  '/cse/a?atrl=rn+mni+ty',
  '/cse/a?atrl=rn+mni&atrl=ty',
  '/cse/a?atrl=rn%20mni%2Bty',
  '/cse/a?atrl=rn,mni,ty,rn',
  '/cse/a#rn+mni+ty',
  '/cse/a%23rn?atrl=mni+ty',
  '/~/cse/a/?atrl=rn+mni+ty',
  'http://host:8080/cse/a?rcn=1&atrl=rn+mni+ty',
])('%s names three attributes', (target) => {
  expect(namesOf(fromRequestTarget(target))).toEqual(NAMES);
});

describe.each(['json', 'cbor', 'xml'])('a primitive in %s', (format) => {
  test.each([
    { op: 2, to, pc: { 'm2m:atrl': ['rn', 'mni', 'ty'] } },
    { op: 2, to, pc: { atrl: 'rn mni ty' } },
    { op: 1, to, ty: 4, pc: { atrl: ['rn', 'mni', 'ty'] } },
    { op: 2, to: `${to}#rn+mni+ty` },
  ])('%j names three attributes', (primitive) => {
    expect(namesOf(decodeRequest(encodeContent({ 'm2m:rqp': primitive }, format)))).toEqual(NAMES);
  });
});

test.each(SAVED_AS)('a primitive saved with %s reads the same', (_, save) => {
  const xml = '<?xml version="1.0"?>\n<rqp>\n<op>2</op>\n<to>cse/a</to>\n<pc><atrl>rn\nmni ty</ atrl ></pc></rqp>';
  expect(namesOf(decodeRequest(save(xml)))).toEqual(NAMES);
});

test('attributes in the query and in the body add up', () => {
  const request = {
    method: 'GET',
    target: '/cse/a?atrl=rn',
    headers: {},
    body: Buffer.from('{"m2m:atrl":["mni","ty"]}'),
  };
  expect(namesOf(fromHttpRequest(request))).toEqual(NAMES);
});

test.each([
  [{ op: 2, to, pc: { atrl: [] } }, 'malformed', 'is empty'],
  [{ op: 2, to: `${to}#` }, 'malformed', 'is empty'],
  [{ op: 2, to, pc: { atrl: [1] } }, 'malformed', 'field "atrl"'],
  [{ op: 3, to: `${to}#lbl` }, 'malformed', 'only a RETRIEVE'],
  [{ op: 4, to, pc: { atrl: 'lbl' } }, 'malformed', 'only a RETRIEVE'],
  [{ op: 1, to, pc: { atrl: 'lbl', 'm2m:cnt': {} } }, 'malformed', 'only a RETRIEVE'],
  [{ op: 2, to: 'cse/../a#rn' }, 'malformed', 'the segment ".."'],
  [{ op: 2, to }, 'invalid', 'only a partial retrieve'],
  [{ op: 2, to: '-/a#rn' }, 'invalid', 'the name of the CSEBase'],
])('%j has no Fetch Pack', (primitive, kind, words) => {
  expect(() => toFetchPack(primitive)).toThrow(refusal(kind, words));
});

test.each([
  ['{"to":"a"}', '"op" is missing'],
  ['{"op":"GET","to":"a"}', '"op" must be one of'],
  ['{"op":2,"to":"a","fc":{"atr":[{"nm":"cr"}]}}', '"fc.atr.0.val" is missing'],
  ['[]', 'must be an object'],
])('%s is no primitive', (source, words) => {
  expect(() => decodeRequest(source)).toThrow(refusal('malformed', words));
});

test('a long address is refused before the attributes multiply it', () => {
  const long = 'x'.repeat(2 ** 22);
  const names = Array.from({ length: 50_000 }, (_, i) => `a${i}`);
  const update = { op: 3, to: long, pc: { 'm2m:fcnt': Object.fromEntries(names.map((name) => [name, 1])) } };
  expect(() => toFetchPack({ op: 2, to: long, pc: { atrl: names } })).toThrow(refusal('invalid', 'limits.nameBytes'));
  expect(() => toPatchPack(update)).toThrow(refusal('invalid', 'limits.nameBytes'));
});

test('a name must be a short name, be on the resource, or be for a specialization', () => {
  const check = (name, ty) => () => checkAttributeNames([name], [{ ty, attributes: { own: 1 } }]);
  for (const allowed of [check('poa', 3), check('own', 3), check('state', 28)]) expect(allowed).not.toThrow();
  expect(check('labels', 3)).toThrow(refusal('malformed', 'use the short name "lbl"'));
});

describe('an UPDATE', () => {
  test('is a Patch Pack in which null removes', () => {
    const xml = '<rqp><op>3</op><to>cse/a</to><pc><cnt><lbl>a</lbl><mni>5</mni><mia/></cnt></pc></rqp>';
    expect(resolvePack(toPatchPack(decodeRequest(xml)), { kind: 'patch' })).toEqual([
      { n: 'cse/a/lbl', vd: 'WyJhIl0', ct: '50' },
      { n: 'cse/a/mni', v: 5 },
      { n: 'cse/a/mia', v: null },
    ]);
  });

  test.each([
    [{ op: 2, pc: { 'm2m:cnt': { mni: 1 } } }, 'invalid', 'only an UPDATE'],
    [{ op: 3, pc: { 'm2m:cnt': {} } }, 'invalid', 'names no attribute'],
    [{ op: 3, pc: { 'm2m:cnt': { 'm2m:cin': { rn: 'b' } } } }, 'invalid', 'child resources'],
    [{ op: 3, pc: { mni: 1 } }, 'malformed', 'root element'],
  ])('%j has no Patch Pack', (primitive, kind, words) => {
    expect(() => toPatchPack({ to, ...primitive })).toThrow(refusal(kind, words));
  });
});

test("a primitive's numbers may be in quotes, and its strings and content stay as they are", () => {
  const rest = { to: '1', fr: '2', rqi: '3', rvi: '3', pc: { 'm2m:cnt': { mni: '1' } } };
  const quoted = { op: '2', ty: '3', rcn: '4', rt: { rtv: '3' }, fc: { lvl: '1', ty: ['3'], lbl: ['7'] } };
  expect(decodeRequest(JSON.stringify({ ...quoted, ...rest }))).toEqual({
    ...{ op: 2, ty: 3, rcn: 4, rt: { rtv: 3 }, fc: { lvl: 1, ty: [3], lbl: ['7'] } },
    ...rest,
  });
});

test.each(['<m2m:req><op>2</op><to>a</to></m2m:req>', '{"m2m:req":{"op":2,"to":"a"}}'])(
  'a primitive under another root is refused for that: %s',
  (text) => expect(() => decodeRequest(text)).toThrow(refusal('malformed', 'is "m2m:rqp", not "m2m:req"')),
);
