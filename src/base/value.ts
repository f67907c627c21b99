/**
 * What JSON and CBOR can both hold, and bytes. Numbers are finite. An integer is a `bigint` only where a double
 * cannot hold it.
 */
export type Value = null | boolean | number | bigint | string | Uint8Array | Value[] | ValueMap;

export interface ValueMap {
  [key: string]: Value | undefined;
}

export function isBytes(value: unknown): value is Uint8Array {
  return ArrayBuffer.isView(value);
}

export function isMap(value: unknown): value is ValueMap {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !isBytes(value);
}

export function isNumeric(value: unknown): value is number | bigint {
  return typeof value === 'bigint' || Number.isFinite(value);
}

export function isInteger(value: unknown): value is number | bigint {
  return typeof value === 'bigint' || Number.isInteger(value);
}

/** An integer in the type that `Value` prescribes. Past 64 bits it is rounded, as SenML's numbers are doubles. */
export function exactInteger(value: bigint): number | bigint {
  const rounded = Number(value);
  return Number.isSafeInteger(rounded) || value >= 2n ** 64n || value < -(2n ** 63n) ? rounded : value;
}

/** The entries of a map that have a value. */
export function entriesOf<T = Value>(map: Readonly<Record<string, T | undefined>>): [string, T][] {
  const entries: [string, T][] = [];
  for (const key of Object.keys(map)) {
    const value = map[key];
    if (value !== undefined) entries.push([key, value]);
  }
  return entries;
}

/** A map with those entries of another whose keys pass a test. */
export function pickEntries<T>(map: Readonly<Record<string, T>>, test: (key: string) => boolean): Record<string, T> {
  const picked: Record<string, T> = {};
  for (const key of Object.keys(map)) if (test(key)) setEntry(picked, key, map[key] as T);
  return picked;
}

/** Assigns a key that a user chose. Plain assignment would take `__proto__` for the prototype. */
export function setEntry<T>(map: Record<string, T>, key: string, value: T): void {
  if (key !== '__proto__') map[key] = value;
  else Object.defineProperty(map, key, { value, enumerable: true, writable: true, configurable: true });
}

/** Whether `value`, or anything inside it, passes `test`. */
export function someLeaf(value: Value | undefined, test: (leaf: Value | undefined) => boolean): boolean {
  if (Array.isArray(value)) return value.some((item) => someLeaf(item, test));
  return isMap(value) ? Object.values(value).some((item) => someLeaf(item, test)) : test(value);
}

/** A copy that shares no list, map or bytes with the original. */
export function copyOf<T extends Value | undefined>(value: T): T {
  if (Array.isArray(value)) return value.map(copyOf) as T;
  if (isBytes(value)) return Buffer.from(value) as Value as T;
  if (!isMap(value)) return value;
  const copy: ValueMap = { ...value };
  for (const key in copy) if (typeof copy[key] === 'object') setEntry(copy, key, copyOf(copy[key]));
  return copy as T;
}

/** Deep equality, whatever the order of keys. */
export function sameValue(a: Value | undefined, b: Value | undefined): boolean {
  if (a === b) return true;
  if (isBytes(a)) return isBytes(b) && Buffer.compare(a, b) === 0;
  if (Array.isArray(a)) return Array.isArray(b) && a.length === b.length && a.every((item, i) => sameValue(item, b[i]));
  if (!isMap(a) || !isMap(b)) return false;
  const entries = entriesOf(a);
  return (
    entries.length === entriesOf(b).length &&
    entries.every(([key, item]) => Object.hasOwn(b, key) && sameValue(item, b[key]))
  );
}

/** What kind of thing a value is, for messages. */
export function describeType(value: unknown): string {
  if (value === null || value === undefined) return 'null';
  if (Array.isArray(value)) return 'a list';
  if (isBytes(value)) return 'bytes';
  if (typeof value === 'object') return 'an object';
  return typeof value === 'bigint' ? 'a number' : `a ${typeof value}`;
}

/** The same memory as a Buffer. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}
