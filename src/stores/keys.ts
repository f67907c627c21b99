import { BridgeError } from '../base/error.js';
import type { TimeRange } from '../engine/range.js';
import { isPathQuery, type NameQuery, type Query } from '../engine/tree.js';
import { attributeOf, bareName, joinName, resourceOf, rootOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import { TIME_TOLERANCE } from '../senml/time.js';

// A Record's key is: resource, 0x00, attribute, 0x00, time, sequence number. So one resource, one name and one moment
// of a history are each a range of keys. Times are absolute and so positive, and such doubles sort as their bytes do.
// A Record with no time has zero. Both durable stores use these keys, so whatever one holds fits the other.

const TIME_BYTES = 8;
const SEQUENCE_BYTES = 6;
const LONGEST_KEY = 1978;
const LONGEST_NAME = LONGEST_KEY - TIME_BYTES - SEQUENCE_BYTES - 2;

export interface KeyRange {
  readonly start: Buffer;
  /** Exclusive. */
  readonly end: Buffer;
}

/** Whether a name or path is short enough to be stored at all. */
export function fitsKey(name: string): boolean {
  return name.length <= LONGEST_NAME;
}

export function checkFitsKey(name: string): void {
  if (!fitsKey(name))
    throw new BridgeError('invalid', `the store cannot hold a name of over ${LONGEST_NAME} bytes`, { name });
}

export function recordKey({ n, t = 0 }: ResolvedRecord, sequence: number): Buffer {
  checkFitsKey(n);
  const key = momentKey(n, t, SEQUENCE_BYTES);
  key.writeUIntBE(sequence, key.length - SEQUENCE_BYTES, SEQUENCE_BYTES);
  return key;
}

export function sequenceOf(key: Buffer): number {
  return key.readUIntBE(key.length - SEQUENCE_BYTES, SEQUENCE_BYTES);
}

/** The segment that leads on from a path to a key below it. */
export function childOfKey(key: Buffer, path: string): string {
  return rootOf(resourceOfKey(key).slice(joinName(path, '').length));
}

export function resourceOfKey(key: Buffer): string {
  return key.toString('latin1', 0, key.indexOf(0));
}

/** A test that passes the queries that can find anything, and of those that have the same keys only the first. */
export function distinctReads(): (query: Query) => boolean {
  const seen = new Set<string>();
  return (query) => {
    const subject = isPathQuery(query) ? query.path : bareName(query.n);
    // Keys hold no unit, so a long history is read once however many units are asked of it.
    const whole = isPathQuery(query) ? `\0${query.depth} ${subject}` : `${query.t ?? ''} ${subject}`;
    const { range } = query;
    const read = range ? `${whole}\0${range.from} ${range.to} ${range.last}` : whole;
    return fitsKey(subject) && seen.size < seen.add(read).size;
  };
}

/** A whole name, or one moment of it if the query has a time. */
export function nameRange({ n, t }: NameQuery): KeyRange {
  return t === undefined ? prefixRange(`${resourceOf(n)}\0${attributeOf(n)}`, 0) : momentRange(n, t);
}

/** The range that narrows a query's keys. A query of one moment needs none. */
export function rangeOf(query: Query): TimeRange | undefined {
  return isPathQuery(query) || query.t === undefined ? query.range : undefined;
}

/** The least time of a key that has one, as it follows the name in a key. */
export const FIRST_TIME = timeBytes(Number.MIN_VALUE);

/** What follows the name in the first key of a range, and in the first key after it. */
export function timeBounds({ from = 0, to = Infinity }: TimeRange): KeyRange {
  return { start: from > 0 ? timeBytes(from) : FIRST_TIME, end: timeBytes(Math.max(to, 0)) };
}

/** The keys of the name that a key has: those with no time, those in a range, and where the next name starts. */
export function partsOfName(key: Buffer, range: TimeRange): { untimed: KeyRange; timed: KeyRange; next: Buffer } {
  const name = key.subarray(0, -TIME_BYTES - SEQUENCE_BYTES);
  const at = (time: Buffer): Buffer => Buffer.concat([name, time]);
  const { start, end } = timeBounds(range);
  return {
    untimed: { start: name, end: at(FIRST_TIME) },
    timed: { start: at(start), end: at(end) },
    next: at(Buffer.of(0xff)),
  };
}

function timeBytes(time: number): Buffer {
  const bytes = Buffer.allocUnsafe(TIME_BYTES);
  bytes.writeDoubleBE(time);
  return bytes;
}

function momentRange(name: string, time: number): KeyRange {
  return {
    start: momentKey(name, time - TIME_TOLERANCE, 0),
    end: momentKey(name, time + TIME_TOLERANCE, SEQUENCE_BYTES),
  };
}

export function resourceRange(path: string): KeyRange {
  return prefixRange(path, 0);
}

/** The resources below a path. Below the root that is those that start with a digit or a letter: no private ones. */
export function descendantRange(path: string): KeyRange {
  return path === '' ? { start: Buffer.from('0'), end: Buffer.of(0x80) } : prefixRange(path, '/'.charCodeAt(0));
}

function prefixRange(prefix: string, separator: number): KeyRange {
  const bound = (byte: number): Buffer => Buffer.from(prefix + String.fromCharCode(byte), 'latin1');
  return { start: bound(separator), end: bound(separator + 1) };
}

/** A key up to its time, and `extra` bytes that sort after every sequence number. */
function momentKey(name: string, time: number, extra: number): Buffer {
  const prefix = `${resourceOf(name)}\0${attributeOf(name)}\0`;
  const key = Buffer.allocUnsafe(prefix.length + TIME_BYTES + extra);
  key.writeDoubleBE(Math.max(time, 0), key.write(prefix, 'latin1'));
  return key.fill(0xff, prefix.length + TIME_BYTES);
}
