import type { Database, Transaction } from 'lmdb';
import { isDue, sorted, type Work } from '../../base/work.js';
import type { Expiry, TimeRange } from '../../engine/range.js';
import { isPathQuery, type NameQuery, type PathQuery, type Query } from '../../engine/tree.js';
import { bareName, depthOf, joinName } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import * as keys from '../keys.js';
import { checkSize, type Bounds } from '../result-size.js';
import { decodeStored } from '../stored-record.js';
import type { ReadCache, ReadCaches } from './read-cache.js';

/** A stored Record. Its sequence number is its place in the order, and completes its key. */
export interface Row {
  readonly record: ResolvedRecord;
  readonly sequence: number;
  readonly bytes: number;
}

/** Reads Records from one snapshot, which is taken when it is first needed, or as the write transaction sees them. */
export class Rows {
  private snapshot: Transaction | undefined;

  /** `caches` hold the latest state, so they are not for a snapshot that lasts beyond this turn of the event loop. */
  constructor(
    private readonly records: Database<Buffer, Buffer>,
    private readonly source: 'snapshot' | 'write transaction',
    private readonly caches?: ReadCaches<Row>,
  ) {}

  /** Each Row once, in the order of the store. */
  *find(queries: readonly Query[], bounds: Bounds): Work<Row[]> {
    const found = new Map<number, Row>();
    const isToBeRead = keys.distinctReads();
    let bytes = 0;
    for (const query of queries) {
      if (isDue()) yield;
      if (!isToBeRead(query)) continue;
      const range = keys.rangeOf(query);
      for (const row of range ? this.ofHistories(query, range, true) : this.whole(query)) {
        if (isDue(1 + Math.floor((row?.bytes ?? 0) / 1024))) yield;
        if (!row) continue;
        if (!found.has(row.sequence)) checkSize(found.set(row.sequence, row).size, (bytes += row.bytes), bounds);
      }
    }
    return yield* sorted([...found.values()], (a, b) => a.sequence - b.sequence);
  }

  *batch(query: Query, limit: number, expiry: Expiry | undefined): Work<ResolvedRecord[]> {
    const records = [];
    for (const row of expiry ? this.ofHistories(query, expiry, false) : this.whole(query)) {
      if (row && records.push(row.record) === limit) break;
      // A name costs several seeks, and passing over its spared Records may cost thousands of steps.
      if (isDue(row ? 1 : 10 + (expiry?.spared ?? 0) / 10)) yield;
    }
    return records;
  }

  has(path: string): boolean {
    if (path === '' || !keys.fitsKey(path)) return path === '';
    const known = this.caches?.existence.get(path);
    if (known !== undefined) return known;
    const exists = (this.firstKey(keys.resourceRange(path)) ?? this.firstKey(keys.descendantRange(path))) !== undefined;
    this.caches?.existence.keep(path, exists);
    return exists;
  }

  children(path: string, limit: number): string[] {
    const children = new Set<string>();
    const range = { ...keys.descendantRange(path) };
    while (keys.fitsKey(path) && children.size < limit) {
      const key = this.firstKey(range);
      if (!key) break;
      const child = keys.childOfKey(key, path);
      children.add(child);
      // A child's own Records and those below it are two ranges, and another child's may lie between them.
      const own = joinName(path, child);
      range.start = (keys.resourceOfKey(key) === own ? keys.resourceRange(own) : keys.descendantRange(own)).end;
    }
    return [...children];
  }

  /** Every row, private ones too, in the order of the keys. */
  all(): Iterable<{ key: Buffer; value: Buffer }> {
    return this.records.getRange({ transaction: this.transaction() });
  }

  /** Ends the snapshot. While that lasts, pages that updates free cannot be used again. */
  close(): void {
    this.snapshot?.done();
    this.snapshot = undefined;
  }

  private whole(query: Query): Iterable<Row> {
    return isPathQuery(query) ? this.atAndBelow(query) : this.ofName(query);
  }

  /** Goes from name to name, and reads each one's range from its newest end. After each it yields undefined, to pause. */
  private *ofHistories(query: Query, range: TimeRange & Expiry, withUntimed: boolean): Iterable<Row | undefined> {
    const { last: limit, spared: offset } = range;
    const deepest = isPathQuery(query) ? depthOf(query.path) + query.depth : Infinity;
    const spans = isPathQuery(query)
      ? [keys.resourceRange(query.path), ...(query.depth > 0 ? [keys.descendantRange(query.path)] : [])]
      : [keys.nameRange(query)];
    for (const { start, end } of spans) {
      for (let key = this.firstKey({ start, end }); key;) {
        const after = afterTooDeep(key, deepest);
        const { untimed, timed, next } = keys.partsOfName(key, range);
        const transaction = this.transaction();
        if (!after && withUntimed) yield* this.records.getRange({ ...untimed, transaction }).map(rowOf);
        if (!after && limit !== 0 && timed.start.compare(timed.end) < 0) {
          const backwards = { start: timed.end, end: timed.start, reverse: true, limit, offset, transaction };
          yield* this.records.getRange(backwards).map(rowOf);
        }
        yield undefined;
        key = this.firstKey({ start: after ?? next, end });
      }
    }
  }

  private ofName(query: NameQuery): Iterable<Row> {
    const cache = query.t === undefined ? this.caches?.byName : undefined;
    const name = bareName(query.n);
    return cache?.get(name) ?? this.inRange(keys.nameRange(query), cache, name);
  }

  private *atAndBelow({ path, depth }: PathQuery): Iterable<Row> {
    const cache = this.caches?.byResource;
    yield* cache?.get(path) ?? this.inRange(keys.resourceRange(path), cache, path);
    const deepest = depthOf(path) + depth;
    let range = depth > 0 ? keys.descendantRange(path) : undefined;
    while (range) {
      const { start, end }: keys.KeyRange = range;
      range = undefined;
      for (const entry of this.records.getRange({ start, end, transaction: this.transaction() })) {
        const after = afterTooDeep(entry.key, deepest);
        if (after) {
          range = { start: after, end };
          break;
        }
        yield rowOf(entry);
      }
    }
  }

  private *inRange({ start, end }: keys.KeyRange, cache: ReadCache<Row[]> | undefined, key: string): Iterable<Row> {
    const rows = [];
    for (const entry of this.records.getRange({ start, end, transaction: this.transaction() })) {
      const row = rowOf(entry);
      rows.push(row);
      yield row;
    }
    cache?.keep(key, rows);
  }

  private firstKey({ start, end }: keys.KeyRange): Buffer | undefined {
    const [key] = this.records.getKeys({ start, end, limit: 1, transaction: this.transaction() });
    return key;
  }

  /** Unless it is given a snapshot, the library reads from the write transaction, which a large update keeps open. */
  private transaction(): Transaction | undefined {
    return this.source === 'snapshot' ? (this.snapshot ??= this.records.useReadTransaction()) : undefined;
  }
}

/** If a key lies too deep, so does everything under one of its ancestors. This is where the keys after those start. */
function afterTooDeep(key: Buffer, deepest: number): Buffer | undefined {
  const segments = keys.resourceOfKey(key).split('/');
  return segments.length > Math.max(deepest, 1)
    ? keys.descendantRange(segments.slice(0, deepest).join('/')).end
    : undefined;
}

function rowOf({ key, value }: { key: Buffer; value: Buffer }): Row {
  return { record: decodeStored(value), sequence: keys.sequenceOf(key), bytes: value.length };
}
