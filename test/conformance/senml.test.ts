import fc from 'fast-check';
import { Engine, MemoryTree } from '../../src/engine/index.js';
import { decodePack, encodePack, resolvePack, selectFragment } from '../../src/senml/index.js';
import { forAll, hex, refusal } from '../support/codecs.js';

const A = { n: 'a', v: 1 };
const read = (input) => resolvePack(decodePack(input));

describe('RFC 8790', () => {
  test('a Patch Pack that is applied twice gives what it gave once', async () => {
    const engine = new Engine(new MemoryTree(['d/a', 'd/b'].map((n) => ({ n, v: 1 }))));
    const kept = [
      { n: 'd/a', v: 2 },
      { n: 'd/c', t: 1_700_000_000, v: 3 },
    ];
    for (let round = 0; round < 2; round++) {
      await engine.patch('/d', [...kept, { n: 'd/b', v: null }]);
      expect(await engine.read('/d')).toEqual(kept);
    }
  });

  test.each([
    ['fetch', {}],
    ['patch', { v: null }],
  ])('a fragment selects Records of a %s pack, which get no default time or version', (kind, value) => {
    const pack = ['a', 'b', 'c', 'd', 'e'].map((n) => ({ n, ...value }));
    expect(selectFragment(pack, 'rec=3,5', { kind })).toEqual([pack[2], pack[4]]);
  });
});

describe('RFC 8428', () => {
  test('a name has only letters, digits and -:./_, and starts with a letter or a digit', () => {
    const characters = Array.from({ length: 256 }, (_, code) => String.fromCharCode(code));
    const isValid = (n) => {
      try {
        return resolvePack([{ n, v: 1 }]).length === 1;
      } catch (error) {
        expect(error).toMatchObject({ kind: 'invalid' });
        return false;
      }
    };
    expect(characters.filter((each) => isValid(`a${each}a`))).toEqual(characters.join('').match(/[\w:./-]/g));
    expect(characters.filter((each) => isValid(`${each}a`))).toEqual(characters.join('').match(/[A-Za-z0-9]/g));
  });

  test('a Record has one value, or a sum and at most one', () => {
    const valid = [A, { n: 'a', s: 2 }, { ...A, s: 2 }];
    expect(resolvePack(valid)).toEqual(valid);
    expect(() => resolvePack([{ n: 'a' }])).toThrow(refusal('invalid', 'has no value'));
    expect(() => resolvePack([{ ...A, s: 2, vb: true }])).toThrow(refusal('invalid', 'one value'));
  });

  test.each(['json', 'cbor', 'xml'])('an unknown field in %s is an error only if it ends in _', (format) => {
    expect(read(encodePack([{ ...A, x: 'y' }], format))).toMatchObject([A]);
    expect(() => read(encodePack([{ ...A, x_: 'y' }], format))).toThrow(refusal('invalid', 'must be understood'));
  });

  test('a pack has one version, and none that is newer than the reader', () => {
    expect(() => resolvePack([A, { ...A, bver: 5 }])).toThrow(refusal('invalid', 'a pack has only one'));
    expect(() => resolvePack([{ ...A, bver: 11 }])).toThrow(refusal('invalid', 'version 11'));
  });

  test('every resolved Record has the version, unless that is 10', () => {
    const versions = (bver) => resolvePack([{ ...A, bver }, A]).map((record) => record.bver);
    expect([versions(5), versions(10)]).toEqual([
      [5, 5],
      [undefined, undefined],
    ]);
  });

  test.each([1.5, -1])('the version %d is no unsigned integer', (bver) => {
    expect(() => read(encodePack([{ ...A, bver }], 'cbor'))).toThrow(refusal('invalid', 'bver'));
  });

  test.each(['json', 'cbor', 'xml'])('every double keeps its value in %s', (format) => {
    const extremes = fc.constantFrom(Number.MAX_VALUE, -Number.MAX_VALUE, Number.MIN_VALUE, 0.1 + 0.2);
    forAll(fc.oneof(extremes, fc.double({ noNaN: true, noDefaultInfinity: true })), (v) =>
      expect(Number(read(encodePack([{ n: 'a', v }], format))[0].v) - v).toBe(0),
    );
  });

  test('JSON is written in UTF-8, with a short exponent in lower case, and data without padding', () => {
    const pack = read('[{"n":"a","v":1E-0300},{"n":"b","vs":"\\u00e9"},{"n":"c","vd":"+/8="}]');
    expect(encodePack(pack)).toEqual(Buffer.from('[{"n":"a","v":1e-300},{"n":"b","vs":"é"},{"n":"c","vd":"-_8"}]'));
  });

  test('CBOR is written with definite lengths, however long the pack or a string is', () => {
    const written = encodePack(Array(300).fill({ vs: 'x'.repeat(300) }), 'cbor');
    expect(written.subarray(0, 8)).toEqual(hex('99012c a1 03 79012c'));
  });

  test.each([
    '<sensml x="1"><note>text</note><senml n="a" v="1"/></sensml>',
    '<sensml><senml n="a" v="1"><x:note xmlns:x="x" by="me"/></senml></sensml>',
  ])('unknown XML tags are ignored: %s', (source) => {
    expect(read(source)).toEqual([A]);
  });

  test.each([
    '<sensml x_="1"><senml n="a" v="1"/></sensml>',
    '<sensml><note x_="1"/></sensml>',
    '<sensml><senml n="a" v="1"><note><by x_="1"/></note></senml></sensml>',
  ])('an attribute that ends in _ is an error on any XML tag: %s', (source) => {
    expect(() => read(source)).toThrow(refusal('invalid', 'field "x_": must be understood'));
  });
});
