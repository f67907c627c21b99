import { Engine, MemoryTree } from '../../src/engine/index.js';
import { decodePack, encodePack, normalizePack, resolvePack } from '../../src/senml/index.js';
import { hex } from '../support/codecs.js';
import { describeShared } from '../support/shared.js';

/** Where a vector's source departs from the RFCs, the RFCs' result. */
const DECISIONS = {
  'farshidtz-base-value-with-string': [{ n: 'dev', vs: 'on' }],
  'farshidtz-cbor-text-vd': { error: 'must be a byte string' },
  'absmach-cbor-bver11': { error: 'version 11' },
  'leshan-composite-read-with-time': [{ n: '/4/0/0' }, { n: '/4/0/1', t: expect.any(Number) }, { n: '/4/0/2' }],
};

const packOf = (vector) => decodePack(vector.hex ? hex(vector.hex) : vector.text);
const byTime = (records) => records.toSorted((a, b) => a.t - b.t);
const closeTimes = (records) =>
  records.map((each) => (typeof each.t === 'number' ? { ...each, t: expect.closeTo(each.t, 6) } : each));

function recordsOf(vector) {
  const pack = packOf(vector);
  const { kind, dialect, now } = vector;
  if (kind !== 'pack') return resolvePack(pack, { kind, dialect });
  return normalizePack(pack, { dialect, now, stamp: now !== undefined });
}

function expectedOf({ id, expect: given, kind }) {
  if (!Array.isArray(given) || DECISIONS[id]) return DECISIONS[id] ?? given;
  // A name is the base name and the name joined, and its segments are not numbers.
  if (id === 'wakaama-vlo-and-base-name-reset')
    return given.map((each) => (each.n === '/67/0/0' ? { ...each, n: '/67/0/00' } : each));
  // RFC 8428, section 4.6 keeps the version and sorts by time, and the source of its examples does neither.
  const records = id.startsWith('rfc8428-ex3-') ? given.map((record) => ({ ...record, bver: 5 })) : given;
  return kind === 'pack' ? byTime(records) : records;
}

describeShared('the SenML vectors', 'data/senml-vectors.json', (source) => {
  const vectors = JSON.parse(source, (_, value) => (value?.$int ? BigInt(value.$int) : value)).map((vector) => ({
    ...vector,
    expected: expectedOf(vector),
  }));
  const valid = vectors.filter(({ expected }) => !expected?.error);

  test.each(vectors.filter(({ expected }) => expected?.error))('$id is refused', (vector) => {
    const message = expect.stringContaining(DECISIONS[vector.id]?.error ?? '');
    expect(() => recordsOf(vector)).toThrow(expect.objectContaining({ name: 'BridgeError', message }));
  });

  test.each(valid.filter(({ expected }) => expected))('$id resolves as expected', (vector) => {
    if (vector.partial) expect(recordsOf(vector)).toMatchObject(vector.expected);
    else expect(recordsOf(vector)).toEqual(closeTimes(vector.expected));
  });

  test.each(valid)('$id is valid, and means the same in each format', (vector) => {
    const records = resolvePack(packOf(vector), { now: 2e9, ...vector });
    for (const format of vector.kind === 'patch' ? ['json', 'cbor'] : ['json', 'cbor', 'xml']) {
      expect(resolvePack(decodePack(encodePack(packOf(vector), format)), { now: 2e9, ...vector })).toEqual(records);
    }
  });

  test.each(vectors.filter(({ target }) => target))('$id gives its result on $target', async (vector) => {
    const engine = new Engine(new MemoryTree(recordsOf(vectors.find(({ id }) => id === vector.target))));
    if (vector.kind === 'patch') await engine.patch('/', packOf(vector));
    const result = vector.kind === 'patch' ? engine.read('/', Infinity) : engine.fetch('/', packOf(vector));
    expect(await result).toEqual(vector.result);
  });
});
