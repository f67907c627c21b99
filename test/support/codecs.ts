import fc from 'fast-check';
import iconv from 'iconv-lite';
import { exactInteger } from '../../src/base/value.js';

export const hex = (digits) => Buffer.from(digits.replaceAll(' ', ''), 'hex');

/** What `toThrow` takes for a BridgeError of a kind, with `words` in its message. */
export const refusal = (kind, words) =>
  expect.objectContaining({ name: 'BridgeError', kind, message: expect.stringContaining(words) });

/** Checks a property on the same inputs in every run. */
export const forAll = (arbitrary, check) => fc.assert(fc.property(arbitrary, check), { seed: 8428, numRuns: 200 });

/** Any text that XML can carry too. */
export const text = fc.string({
  unit: fc.oneof(
    fc.constantFrom(...'<>&"\'\\ \t\r\n+%#:/\uFEFF'),
    fc.string({ unit: 'grapheme', minLength: 1, maxLength: 1 }),
  ),
});

/** Doubles from 2^53 to 2^64 are left out: their digits read back as the 64-bit integer that they spell. */
export const number = fc.oneof(
  fc.maxSafeInteger(),
  fc.integer({ min: -(2 ** 33), max: 2 ** 33 }),
  fc.bigInt(-(2n ** 63n), 2n ** 64n - 1n).map(exactInteger),
  fc
    .double({ noNaN: true, noDefaultInfinity: true })
    .filter((x) => !Object.is(x, -0) && (Math.abs(x) < 2 ** 53 || Math.abs(x) > 2 ** 65)),
);

export const bytes = fc.uint8Array().map((each) => Buffer.from(each));

export const valueOf = (...leaves) =>
  fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(fc.constant(null), fc.boolean(), number, text, ...leaves),
      fc.array(tie('value'), { maxLength: 3 }),
      fc.dictionary(text, tie('value'), { maxKeys: 3 }),
    ),
  })).value;

/** The ways in which people save one text. */
export const SAVED_AS = [
  ['UTF-8 with a mark', (source) => Buffer.from(`\uFEFF${source}`)],
  ['CRLF', (source) => Buffer.from(source.replaceAll('\n', '\r\n'))],
  ['CR', (source) => Buffer.from(source.replaceAll('\n', '\r'))],
  ['blank lines around it', (source) => Buffer.from(`\n${source}\n\n`)],
  ...['utf-16le', 'utf-16be', 'utf-32le', 'utf-32be'].flatMap((encoding) => [
    [`${encoding} with a mark`, (source) => iconv.encode(`\uFEFF${source}`, encoding)],
    [`${encoding} with no mark`, (source) => iconv.encode(source, encoding)],
  ]),
];
