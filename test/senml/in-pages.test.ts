import fc from 'fast-check';
import { atOnce, STEP_ITEMS } from '../../src/base/work.js';
import { decoding, encoding } from '../../src/senml/codecs/in-pages.js';
import { decodePack, encodePack } from '../../src/senml/index.js';

const AWKWARD = ['},{', '"],["', '\\', '\\"', 'Süd', '</sensml>', ''];
const packOf = (length) =>
  Array.from({ length }, (_, i) => ({ n: `d/${i}`, ...[{ vs: AWKWARD[i % 7] }, { v: i / 2 }, { vd: 'AAEC' }][i % 3] }));
const PACK = [...packOf(4000), { n: 'nested', v: 2n ** 63n, more: [{ a: [1, 2] }, {}] }];

/** The result or the refusal, in a form that is quick to compare. */
function outcomeOf(attempt) {
  try {
    return JSON.stringify(attempt(), (_key, value) => (typeof value === 'bigint' ? `${value}n` : value));
  } catch (error) {
    return `${error.kind}: ${error.message}`;
  }
}

function expectAsWhole(bytes, options) {
  expect(outcomeOf(() => atOnce(decoding(bytes, options)))).toBe(outcomeOf(() => decodePack(bytes, options)));
}

test.each(['json', 'cbor', 'xml'])('a large pack is written in %s with pauses, and to the same bytes', (format) => {
  for (const length of [STEP_ITEMS + 1, 3 * STEP_ITEMS, 2 ** 16 + 30]) {
    const pack = packOf(length);
    expect(atOnce(encoding(pack, format)).equals(encodePack(pack, format))).toBe(true);
  }
  expect([...encoding(packOf(3 * STEP_ITEMS), format)]).toHaveLength(3);
});

test('a Record that cannot be written is named by its position in the whole pack', () => {
  expect(() => atOnce(encoding([...packOf(2500), { n: 'a', v: null }], 'xml'))).toThrow(/^record 2501: /);
});

describe.each(['json', 'cbor'])('a large pack in %s', (format) => {
  const bytes = encodePack(PACK, format);

  test('is read with pauses, and within the limit of Records', () => {
    expect([...decoding(bytes, { format })].length).toBeGreaterThan(1);
    expectAsWhole(bytes, { format });
    expect(() => atOnce(decoding(bytes, { format, limits: { records: 4000 } }))).toThrow('(limits.records)');
  });

  test('is read as a whole would be, however it is damaged', () => {
    const place = fc.oneof(
      fc.nat(4),
      fc.nat(bytes.length),
      fc.nat(4).map((back) => bytes.length - back),
    );
    const insert = fc.oneof(
      fc.uint8Array({ maxLength: 2 }),
      fc.constantFrom(',', ']', '}', '"', '\\', ' ', '],[', ']\n[', '[]').map((text) => Buffer.from(text)),
    );
    const property = fc.property(place, fc.nat(2), insert, (at, removed, added) =>
      expectAsWhole(Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)]), { format }),
    );
    fc.assert(property, { numRuns: 60 });
  });
});

test.each([
  ['a comma at the end', (text) => Buffer.from(`[{"n":"a","vs":"${'x'.repeat(text.length)}"},]`)],
  ['a second pack, which ends the base name', (text) => Buffer.from(`[{"bn":"b/",${text.slice(2)}\n${text}`)],
  ['a byte-order mark', (text) => Buffer.from(`\uFEFF${text}`)],
  ['UTF-16', (text) => Buffer.from(text, 'utf16le')],
])('a large JSON pack with %s is read as a whole would be', (_case, change) => {
  expectAsWhole(change(encodePack(PACK).toString()), { format: 'json' });
});
