import { normalizePack, resolvePack, selectFragment } from '../../src/senml/index.js';
import { sameTime } from '../../src/senml/time.js';
import { refusal } from '../support/codecs.js';

const now = 1700000000;
const a = { n: 'a', v: 1 };

test.each([
  ['a first record of base fields yields none', [{ bn: 'd/', bt: now }, a], [{ n: 'd/a', t: now, v: 1 }]],
  [
    'a base field holds until the next',
    [
      { bn: 'd/', bu: 'V', ...a },
      { n: 'b', u: 'A', v: 2 },
      { bn: '', ...a },
    ],
    [
      { n: 'd/a', u: 'V', v: 1 },
      { n: 'd/b', u: 'A', v: 2 },
      { ...a, u: 'V' },
    ],
  ],
  ['a small time counts in seconds from now', [{ ...a, t: -5 }], [{ ...a, t: 1699999995 }]],
  ['2^28 is the first absolute time', [{ ...a, bt: 2 ** 28 - 1, t: 1 }], [{ ...a, t: 2 ** 28 }]],
  [
    'bv and bs are added',
    [{ ...a, bv: 10, bs: 5, s: 1 }, { n: 'b' }],
    [
      { n: 'a', v: 11, s: 6 },
      { n: 'b', v: 10, s: 5 },
    ],
  ],
  ['bv leaves a string alone', [{ n: 'a', bv: 1, vs: 'x' }], [{ n: 'a', vs: 'x' }]],
  ['integer sums are exact', [{ ...a, bv: 2n ** 62n }], [{ n: 'a', v: 2n ** 62n + 1n }]],
  [
    'bct applies to vd alone',
    [
      { ...a, bct: '60' },
      { n: 'b', vd: '' },
    ],
    [a, { n: 'b', vd: '', ct: '60' }],
  ],
  ['standard base64 becomes base64url', [{ n: 'a', vd: '+/8=' }], [{ n: 'a', vd: '-_8' }]],
  [
    'version 26 is understood and kept',
    [{ ...a, bver: 26 }, a],
    [
      { ...a, bver: 26 },
      { ...a, bver: 26 },
    ],
  ],
  ['unknown fields are kept', [{ ...a, x: [1] }], [{ ...a, x: [1] }]],
])('%s', (_, pack, records) => {
  expect(resolvePack(pack, { now })).toEqual(records);
});

test.each([
  ['pack', [a, { n: 'b' }], 'record 2 ("b"): has no value'],
  ['pack', [a, { bn: 'd/' }], 'has no value'],
  ['pack', [{ v: 1 }], 'has no name'],
  ['pack', [{ n: 'a b', v: 1 }], 'write it as :20'],
  ['pack', [{ n: '/3/0', v: 1 }], 'the lwm2m dialect'],
  ['pack', [{ ...a, vs: 'x' }], 'field "vs": a record has one value'],
  ['pack', [{ n: 'a', v: '1' }], 'field "v": must be a number, not a string'],
  ['pack', [{ n: 'a', v: null }], 'only in a Patch Pack'],
  ['pack', [{ n: 'a', vd: '.....' }], 'field "vd"'],
  ['pack', [{ n: 'a', vd: 'AAAAA' }], 'field "vd"'],
  ['pack', [{ n: 'a', vlo: '3:0' }], 'has no value'],
  ['pack', [{ ...a, x_: 1 }], 'field "x_": must be understood'],
  ['pack', [{ ...a, bver: 11 }], 'version 11'],
  ['pack', [a, { ...a, bver: 5 }], 'a pack has only one'],
  ['pack', [{ n: 'a', bv: 1e308, v: 1e308 }], 'too large'],
  ['fetch', [], 'at least one'],
  ['fetch', [a], 'field "v": a Fetch Record may hold only'],
  ['fetch', [{ n: 'a' }, { t: 1 }], 'must hold "n" or "bn"'],
  ['patch', [{ bn: 'd/' }], 'at least one'],
  ['patch', [{ n: 'a', bv: 1 }], 'has no value'],
])('the %s %j is refused', (kind, pack, words) => {
  expect(() => resolvePack(pack, { kind })).toThrow(refusal('invalid', words));
});

test('a Patch Pack may hold null and must-understand fields', () => {
  const pack = [
    { n: 'a', v: null },
    { ...a, x_: 1 },
  ];
  expect(resolvePack(pack, { kind: 'patch' })).toEqual(pack);
});

test('the lwm2m dialect allows a leading slash and object links', () => {
  const resolve = (vlo) => resolvePack([{ bn: '/3/', n: '0', vlo }], { dialect: 'lwm2m' });
  expect(resolve('66:0')).toEqual([{ n: '/3/0', vlo: '66:0' }]);
  expect(() => resolve('66')).toThrow(refusal('invalid', 'object link'));
});

test('an inexact sum equals the time that it spells, and the next microsecond does not', () => {
  const [{ t }] = resolvePack([{ n: 'a', bt: 1700000000.1, t: 0.1 }], { kind: 'fetch' });
  expect([sameTime(t, 1700000000.2), sameTime(t, 1700000000.200002)]).toEqual([true, false]);
});

describe('the limit on names', () => {
  test('counts the base name in', () => {
    const resolve = (n) => resolvePack([{ bn: 'x'.repeat(1023), n, v: 1 }]);
    expect(resolve('a')[0].n).toHaveLength(1024);
    expect(() => resolve('ab')).toThrow(refusal('invalid', 'limits.nameBytes'));
  });

  test.each(['bn', 'bu', 'bct'])('refuses a long %s before it is multiplied', (field) => {
    const pack = [{ [field]: 'x'.repeat(2 ** 22) }, ...Array(99_999).fill(a)];
    expect(() => resolvePack(pack)).toThrow(refusal('invalid', `record 1, field "${field}"`));
  });
});

test('the normal form is in order of time, with no unknown fields, and stamped on request', () => {
  const pack = [
    { ...a, x: 1 },
    { n: 'b', t: -1, v: 2 },
  ];
  expect(normalizePack(pack, { now })).toEqual([{ n: 'b', t: now - 1, v: 2 }, a]);
  expect(normalizePack(pack, { now, stamp: true })[1]).toEqual({ ...a, t: now });
});

describe('fragments', () => {
  const pack = [{ bn: 'd/' }, ...[2, 3, 4, 5].map((v) => ({ n: 'a', v }))];

  test.each([
    ['rec=3', [3]],
    ['#rec=1-2', [2]],
    ['rec=4-*', [4, 5]],
    ['rec=5,2-4,3,3-4', [2, 3, 4, 5]],
    ['rec=9', []],
  ])('%s selects resolved records, each once and in order', (fragment, values) => {
    expect(selectFragment(pack, fragment)).toEqual(values.map((v) => ({ n: 'd/a', v })));
  });

  test.each(['rec=', 'rec=0', 'rec=3-2', 'rec=*', 'row=1'])('%s is refused', (fragment) => {
    expect(() => selectFragment(pack, fragment)).toThrow(refusal('malformed', 'is not a fragment'));
  });

  test('many ranges select from the largest pack', () => {
    const fragment = `rec=${Array.from({ length: 50_000 }, (_, i) => 2 * i + 1).join()}`;
    expect(selectFragment(Array(100_000).fill(a), fragment)).toHaveLength(50_000);
  });
});

test.each([
  [
    'a bad name after a good base name',
    [
      { bn: 'd/', n: 'a', v: 1 },
      { n: 'b c', v: 1 },
    ],
  ],
  [
    'a bad base name after a good one',
    [
      { bn: 'd/', n: 'a', v: 1 },
      { bn: 'd e/', n: 'b', v: 1 },
    ],
  ],
  [
    'a bad start once the base name is emptied',
    [
      { bn: 'd/', n: 'a', v: 1 },
      { bn: '', n: '-b', v: 1 },
    ],
  ],
])('%s is refused', (_, pack) => {
  expect(() => resolvePack(pack)).toThrow(/record 2.*a name (cannot hold|must start)/i);
});

describe('the resolved size of a pack', () => {
  const packWith = (base) => Array.from({ length: 100_000 }, (_, i) => ({ ...(i === 0 && base), n: `${i}`, vd: 'AA' }));

  test.each(['bn', 'bu', 'bct'])('is bounded, however %s multiplies it', (field) => {
    expect(() => resolvePack(packWith({ [field]: 'x'.repeat(1000) }))).toThrow(
      /25165824 bytes \(limits.resolvedBytes\)/,
    );
  });

  test('has room for the most Records with names of 200 bytes, and for more where more are allowed', () => {
    expect(resolvePack(packWith({ bn: 'x'.repeat(200) }))).toHaveLength(100_000);
    const long = packWith({ bn: 'x'.repeat(400) });
    expect(resolvePack(long, { limits: { records: 200_000 } })).toHaveLength(100_000);
    expect(() => resolvePack(long, { limits: { records: 200_000, resolvedBytes: 500 } })).toThrow(/^record 2: /);
  });
});
