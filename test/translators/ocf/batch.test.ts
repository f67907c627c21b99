import { decodePack, encodePack, resolvePack } from '../../../src/senml/index.js';
import {
  batchToRecords,
  hrefOfPath,
  pathOfHref,
  recordsToBatch,
  recordsToRep,
  repToRecords,
  toFetchPack,
  toPatchPack,
} from '../../../src/translators/ocf/index.js';
import { checkLinks } from '../../../src/translators/ocf/links.js';
import { describeShared } from '../../support/shared.js';

const through = (format, records) => resolvePack(decodePack(encodePack(records, format)));

describeShared("OCF's example payloads", 'data/ocf-examples.json', (text) => {
  const cases = JSON.parse(text).flatMap((example) =>
    ['json', 'cbor', 'xml'].map((format) => ({ ...example, format })),
  );

  test.each(cases)('$source survives SenML in $format', ({ interface: name, payload, format }) => {
    if (name === 'oic.if.b') return expect(recordsToBatch(through(format, toPatchPack(payload)))).toEqual(payload);
    const rep = name === 'oic.if.ll' ? { links: checkLinks(payload) } : [payload].flat()[0];
    expect(recordsToRep('x', through(format, repToRecords('x', rep)))).toEqual(rep);
  });
});

test.each([
  ['/light/1', 'light/1'],
  ['/a,b/c%2Fd', 'a:2Cb/c:2Fd'],
  ['/k%C3%BCche', 'k:C3:BCche'],
])('the href %s is the path %s, and back', (href, path) => {
  expect([pathOfHref(href), hrefOfPath(path)]).toEqual([path, href]);
  expect([pathOfHref(href, 'hall'), hrefOfPath(`hall/${path}`, 'hall')]).toEqual([`hall/${path}`, href]);
});

test.each(['', '/', '/a//b', '/a/../b', '/.bridge/x', 'coap://host/a', '//host/a', '/%'])('%j is no path', (href) => {
  expect(() => pathOfHref(href)).toThrow(JSON.stringify(href).slice(-2));
});

describe('a batch UPDATE', () => {
  test('keeps every kind of value', () => {
    const rep = { 'a b': '22.5', on: true, modes: [], none: null, key: Buffer.of(1), big: 2n ** 63n - 1n };
    expect(recordsToBatch(through('cbor', toPatchPack([{ href: '/x', rep }])))).toEqual([{ href: '/x', rep }]);
  });

  test('is flattened', () => {
    const batch = [{ href: '/in', rep: [{ href: '/a', rep: { on: true } }] }];
    expect(batchToRecords(batch)).toEqual([{ n: 'a/on', vb: true }]);
  });

  test.each([
    [[{ href: '', rep: {} }], '"0.href" must be'],
    [[{ href: '/a', rep: 1 }], '"0.rep" must be'],
    [[{ href: '/a', rep: {} }], 'cannot be empty'],
    [{}, 'must be array'],
  ])('%j is refused', (batch, message) => expect(() => toPatchPack(batch)).toThrow(message));
});

describe('a batch RETRIEVE', () => {
  const links = [{ href: '/a', ins: 1 }, { href: '/in' }, { href: '/c', rel: 'alternate' }, { href: 'coap://host/c' }];
  const resources = [
    { href: '/room', rep: { rt: ['oic.wk.col'], links } },
    { href: '/in', rep: { if: ['oic.if.b'], floor: 1, links: [{ href: '/in' }, { href: '/b' }] } },
    ...['a', 'b', 'c'].map((name) => ({ href: `/${name}`, rep: { rt: [`x.${name}`], on: true } })),
  ];
  const names = (target) => resolvePack(toFetchPack(target, resources), { kind: 'fetch' }).map(({ n }) => n);

  test.each([
    ['', ['a/on', 'in/floor', 'b/on']],
    ['&ins=1', ['a/on']],
    ['&rt=x.a', ['a/on']],
  ])('fetches what the members show: %s', (query, expected) =>
    expect(names(`/room?if=oic.if.b${query}`)).toEqual(expected),
  );

  test('needs a collection', () => expect(() => names('/a?if=oic.if.b')).toThrow('no collection "/a"'));
});
