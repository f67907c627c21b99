import { Decoder, Encoder, Tag } from 'cbor-x';
import { BridgeError } from '../base/error.js';
import type { LimitOptions } from '../base/limits.js';
import { asBuffer, entriesOf, exactInteger, isBytes, type Value } from '../base/value.js';
import { Double, isTypedMap, type TypedValue } from './cbor-double.js';
import { screenCbor, screenCborSequence, type ScreenOptions } from './cbor-screen.js';
import { wellFormed } from './text.js';

/** A `Value` whose maps may be `Map`s, which tell the key 1 from the key "1". */
export type CborItem = Value | CborItem[] | Map<string | number, CborItem>;

// Without these, cbor-x writes extensions of its own that no other decoder knows.
const PLAIN = { useRecords: false, mapsAsObjects: false, tagUint8Array: false, variableMapSize: true };
const encoder = new Encoder(PLAIN);
const decoder = new Decoder(PLAIN);

/** Decodes one data item, with every map as a `Map`. Pass what is in it through `cborToValue`. */
export function decodeCborItem(bytes: Uint8Array, options: LimitOptions = {}): CborItem {
  // cbor-x leaves a property on its input, so it gets a view of its own.
  return decoder.decode(screenCbor(asBuffer(bytes), options).subarray()) as CborItem;
}

/** As `decodeCborItem`, for one item, or for one that more arrays follow (RFC 8742). */
export function decodeCborSequence(bytes: Uint8Array, options: LimitOptions = {}): CborItem[] {
  return screenCborSequence(asBuffer(bytes), options).map((item) => decoder.decode(item.subarray()) as CborItem);
}

export function decodeCbor(bytes: Uint8Array, options?: LimitOptions): Value {
  return cborToValue(decodeCborItem(bytes, options));
}

/** As `decodeCbor`, with every float as a `Double`. */
export function decodeTypedCbor(bytes: Uint8Array, options?: ScreenOptions): TypedValue {
  const marked = { ...options, marksFloats: true };
  return toTyped(decodeCborItem(bytes, marked));
}

function toTyped(item: CborItem | Tag): TypedValue {
  if (item instanceof Tag) return new Double(Number(cborToFinite(item.value as number)));
  if (Array.isArray(item)) return item.map(toTyped);
  if (item instanceof Map) return Object.fromEntries([...item].map(([key, value]) => [key, toTyped(value)]));
  return cborToValue(item);
}

/** The same value with plain numbers. */
export function untyped(value: TypedValue): Value {
  if (value instanceof Double) return value.value;
  if (Array.isArray(value)) return value.map(untyped);
  if (!isTypedMap(value)) return value;
  return Object.fromEntries(entriesOf(value).map(([key, item]) => [key, untyped(item)]));
}

export function cborToValue(item: CborItem): Value {
  if (typeof item === 'bigint') return cborToFinite(exactInteger(item));
  if (typeof item === 'number') return cborToFinite(item);
  if (Array.isArray(item)) return item.map(cborToValue);
  if (item instanceof Map) return Object.fromEntries([...item].map(([key, value]) => [key, cborToValue(value)]));
  // A decoded byte string is a window on the input.
  return isBytes(item) ? Buffer.from(item) : item;
}

function cborToFinite(number: number | bigint): number | bigint {
  if (typeof number === 'bigint' || Number.isFinite(number)) return number;
  throw new BridgeError('malformed', `the CBOR holds ${number}, which has no JSON counterpart`);
}

/** A whole number is written as an integer, unless it is a `Double`. Every float has 64 bits. */
export function encodeCbor(item: CborItem | TypedValue): Buffer {
  // The encoder's result is a window on a buffer that it shares between calls.
  return Buffer.from(encoder.encode(prepare(item)));
}

function prepare(item: CborItem | TypedValue): unknown {
  if (typeof item === 'number') return isWideInteger(item) ? BigInt(item) : item;
  if (typeof item === 'string') return wellFormed(item);
  if (Array.isArray(item)) return item.map(prepare);
  if (item instanceof Map) return prepareMap([...item]);
  return isTypedMap(item) ? prepareMap(entriesOf(item)) : item;
}

function prepareMap(entries: [string | number, CborItem | TypedValue][]): Map<unknown, unknown> {
  return new Map(entries.map(([key, value]) => [prepare(key), prepare(value)]));
}

/** cbor-x writes integers past 32 bits as floats unless they are bigints. */
function isWideInteger(number: number): boolean {
  return Number.isSafeInteger(number) && (number < -(2 ** 31) || number >= 2 ** 32);
}
