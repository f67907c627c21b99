import fc from 'fast-check';
import {
  decodeRequest,
  encodeContent,
  fromHttpRequest,
  fromRequestTarget,
  toHttpRequest,
  toRequestTarget,
} from '../../../src/translators/onem2m/index.js';
import { forAll, refusal, text } from '../../support/codecs.js';
import { describeShared } from '../../support/shared.js';

const TIME = '20261220T093000';
const filter = (name, value, query = `${name}=${value}`) => [name, query, { fc: { [name]: value } }];
const parameter = (name, value, query = `${name}=${value}`) => [name, query, { [name]: value }];

/** TS-0009, table 6.2.2.2-1. */
const TABLE = [
  parameter('rt', { rtv: 1 }, 'rt=1'),
  parameter('rp', 'P1Y2M3DT10H1M0S'),
  parameter('rcn', 4),
  parameter('da', true),
  ...['crb', 'cra', 'ms', 'us'].map((name) => filter(name, TIME)),
  ...['sts', 'stb'].map((name) => filter(name, 7)),
  ...['exb', 'exa'].map((name) => filter(name, `${TIME},5`)),
  filter('lbl', ['room:1', 'a+b'], 'lbl=room:1+a%2Bb'),
  filter('ty', [2, 3, 4], 'ty=2+3+4'),
  ...['sza', 'szb'].map((name) => filter(name, 0)),
  filter('cty', ['text/plain:0', 'application/senml+json'], 'cty=text/plain:0+application/senml%2Bjson'),
  filter('lim', 10),
  filter(
    'atr',
    [
      { nm: 'cr', val: 'Sam' },
      { nm: 'rn', val: 'a&b' },
    ],
    'cr=Sam&rn=a%26b',
  ),
  filter('fu', 1),
  filter('smf', ['ASK { ?a x:b ?c }', '#'], 'smf=ASK%20%7B%20%3Fa%20x%3Ab%20%3Fc%20%7D&smf=%23'),
  ...['fo', 'cfs'].map((name) => filter(name, 1)),
  filter('cfq', 'a = 1', 'cfq=a%20%3D%201'),
  ...['lvl', 'ofst'].map((name) => filter(name, 2)),
  parameter('drt', 2),
  ...['rids', 'tids', 'ltids'].map((name) => parameter(name, ['1', 'b'], `${name}=1+b`)),
  parameter('tqi', false),
];

function expectBothWays(parameters, target, style = 'plain') {
  const primitive = { op: 2, to: '/cse/a', ...parameters };
  expect(toRequestTarget(primitive, { style })).toBe(target);
  expect(fromRequestTarget(target, { style })).toEqual(primitive);
  expect(decodeRequest(encodeContent({ 'm2m:rqp': primitive }, 'xml'))).toEqual(primitive);
}

test.each(TABLE)('%s travels as %s, and in XML', (_, query, parameters) => {
  expectBothWays(parameters, `/cse/a?${query}`);
});

describeShared('the query component', 'specs/onem2m-partial-retrieve.txt', (source) => {
  const [first, second] = source.match(/\/CSE1234\S*\?\S+/g);
  const to = '/CSE1234/RCSE78';

  test('has no parameter beyond those tested', () => {
    expect(TABLE.map(([name]) => name)).toEqual(source.match(/\w+(?=\s+0\.\.[1n]\s*\n)/g));
  });

  test('example 1: a non-blocking request', () => {
    expectBothWays({ to: `${to}/container234`, rt: { rtv: 1 }, rp: 'P1Y2M3DT10H1M0S' }, first);
  });

  test('example 2: discovery by an attribute', () => {
    expectBothWays({ to, fc: { ty: [3], atr: [{ nm: 'cr', val: 'Sam' }], fu: 1 } }, second);
  });

  test('example 3: a semantic filter', () => {
    // The typesetter broke the line, and used hyphens that do not break.
    const target = /\/CSE1234\S*\?smf=.*/.exec(source)[0].replace(/\s/g, '').replaceAll('\u2011', '-');
    expectBothWays({ to, fc: { smf: [decodeURIComponent(target.split('=')[1])] } }, target);
  });
});

test.each([
  ['//sp/cse/-/a', 'plain', '//sp/cse/-/a'],
  ['//sp/cse/-/a', 'binding', '/_/sp/cse/-/a'],
  ['/cse/a', 'binding', '/~/cse/a'],
  ['cse/a b/la', 'binding', '/cse/a%20b/la'],
])('%s in the %s style is %s', (to, style, target) => {
  expectBothWays({ to }, target, style);
});

test('any primitive survives the trip to a target and back', () => {
  const some = (item) => fc.array(item, { minLength: 1, maxLength: 3 });
  const word = text.filter((each) => each !== '');
  const segment = word.filter((each) => !/[/#]|^(\.\.?|[~_])$/.test(each));
  const conditions = some(fc.record({ nm: fc.constantFrom('cr', 'rn', 'con'), val: text }));
  const filters = {
    lim: fc.nat(),
    lbl: some(word),
    ty: some(fc.nat()),
    smf: some(text),
    cfq: text,
    atr: conditions,
    catr: conditions,
  };
  const primitives = fc.record(
    {
      op: fc.constant(2),
      to: fc.tuple(fc.constantFrom('', '/', '//'), some(segment)).map(([start, path]) => start + path.join('/')),
      rids: some(word),
      fc: fc.record(filters, { requiredKeys: ['lim'] }),
      pc: fc.record({ 'm2m:atrl': fc.subarray(['ri', 'lbl', 'rr'], { minLength: 1 }) }),
    },
    { requiredKeys: ['op', 'to'] },
  );
  const options = { style: 'binding' };
  forAll(primitives, (each) => expect(fromRequestTarget(toRequestTarget(each, options), options)).toEqual(each));
});

test('a list may repeat its name any number of times', () => {
  expect(fromRequestTarget('/a?ty=2+3&ty=4').fc.ty).toEqual([2, 3, 4]);
  expect(fromRequestTarget(`/a?${'lbl=x&'.repeat(100_000)}`).fc.lbl).toHaveLength(100_000);
});

test.each([
  ['lim=x', '"lim=x" must be an integer'],
  ['ty=3+-1', '"ty=-1"'],
  ['da=maybe', 'true or false'],
  ['rcn=1&rcn=4', 'only once'],
])('the query %s is refused', (query, words) => {
  expect(() => fromRequestTarget(`/a?${query}`)).toThrow(refusal('malformed', words));
});

test.each([
  [{ fc: { nope: 1 } }, 'field "nope"'],
  [{ fc: { lim: [1, 2] } }, 'only one value'],
  [{ fc: { atr: [{ nm: 'lim', val: '1' }] } }, 'as a parameter'],
  [{ fr: 'C1\r\nHost: x' }, 'field "fr"'],
])('HTTP cannot carry %j', (parameters, words) => {
  expect(() => toHttpRequest({ op: 2, to: 'a', ...parameters })).toThrow(refusal('malformed', words));
});

test.each([
  ['POST', { op: 1, ty: 4, pc: { 'm2m:cin': { con: '1' } } }],
  ['GET', { op: 2, rt: { rtv: 2, nu: ['http://a', 'http://b'] }, ec: 2 }],
  ['PUT', { op: 3, pc: { 'm2m:cnt': { lbl: null } } }],
  ['DELETE', { op: 4 }],
  ['POST', { op: 5, pc: { 'm2m:sgn': { vrq: true } } }],
])('%s carries %j', (method, parameters) => {
  const primitive = { to: '/cse/a', fr: 'C1', rqi: '1', rvi: '3', ...parameters };
  const request = toHttpRequest(primitive);
  expect([request.method, fromHttpRequest(request)]).toEqual([method, primitive]);
});

test('a body is read by its media type and charset', () => {
  const body = Buffer.from('<cnt><lbl>é</lbl></cnt>', 'latin1');
  const read = (type) => fromHttpRequest({ method: 'PUT', target: '/a', headers: { 'Content-Type': type }, body });
  expect(read('Application/XML; Charset=ISO-8859-1').pc).toEqual({ 'm2m:cnt': { lbl: ['é'] } });
  expect(() => read('image/png')).toThrow(refusal('unsupported-type', '"image/png"'));
});
