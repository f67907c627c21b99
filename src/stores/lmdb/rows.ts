import type { Database } from 'lmdb';
import { isPathQuery, subjectOf, type Change, type NameQuery, type PathQuery, type Query } from '../../engine/tree.js';
import { bareName, depthOf, joinName, resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import * as keys from '../keys.js';
import { checkSize, type Bounds } from '../result-size.js';
import { decodeStored } from '../stored-record.js';
import { ReadCache } from './read-cache.js';

/** A stored Record. Its sequence number is its place in the order, and completes its key. */
export interface Row {
  readonly record: ResolvedRecord;
  readonly sequence: number;
  readonly bytes: number;
}

/** What a decoded Record takes beside its text. */
const ROW_BYTES = 200;

/** Reads the Records in the database: inside a transaction as that sees them, and otherwise from one snapshot. */
export class Rows {
  private readonly byName = new ReadCache(bytesOf);
  private readonly byResource = new ReadCache(bytesOf);
  private readonly existence = new ReadCache<boolean>(() => 0);

  constructor(private readonly records: Database<Buffer, Buffer>) {}

  /** Each Row once, in the order of the store. */
  find(queries: readonly Query[], bounds: Bounds): Row[] {
    const found = new Map<number, Row>();
    let bytes = 0;
    const take = (rows: Iterable<Row>): void => {
      for (const row of rows) {
        if (!found.has(row.sequence)) checkSize(found.set(row.sequence, row).size, (bytes += row.bytes), bounds);
      }
    };
    const timed: NameQuery[] = [];
    // Many units may be asked of one long history, which is read once.
    const names = new Set<string>();
    for (const query of queries) {
      if (isPathQuery(query)) take(this.atAndBelow(query, bounds));
      else if (query.t !== undefined) timed.push(query);
      else names.add(bareName(query.n));
    }
    for (const name of names) take(this.ofName(name, bounds));
    if (timed.length > 0) for (const range of keys.nameRanges(timed)) take(this.inRange(range, bounds));
    return [...found.values()].sort((a, b) => a.sequence - b.sequence);
  }

  has(path: string): boolean {
    if (path === '' || !keys.fitsKey(path)) return path === '';
    const holds = (range: keys.KeyRange): boolean => [...this.records.getKeys({ ...range, limit: 1 })].length > 0;
    return (
      this.existence.get(path) ??
      this.existence.keep(path, holds(keys.resourceRange(path)) || holds(keys.descendantRange(path)))
    );
  }

  children(path: string, limit: number): string[] {
    const children = new Set<string>();
    const range = { ...keys.descendantRange(path), limit: 1 };
    while (keys.fitsKey(path) && children.size < limit) {
      const [key] = this.records.getKeys({ ...range });
      if (!key) break;
      const child = keys.childOfKey(key, path);
      children.add(child);
      // A child's own Records and those below it are two ranges, and another child's may lie between them.
      const own = joinName(path, child);
      range.start = (keys.resourceOfKey(key) === own ? keys.resourceRange(own) : keys.descendantRange(own)).end;
    }
    return [...children];
  }

  /** Call it inside the transaction that makes some changes, and call the result when that has ended either way. */
  expect(changes: readonly Change[]): () => void {
    const names = new Set(changes.map((change) => bareName(subjectOf(change).n)));
    const ancestors = new Set<string>();
    for (const change of changes) {
      if (change.before && change.after) continue;
      for (let path = resourceOf(subjectOf(change).n); !ancestors.has(path); path = resourceOf(path))
        ancestors.add(path);
    }
    const resources = new Set([...names].map(resourceOf));
    const resumptions = [
      this.byName.suspend(names),
      this.byResource.suspend(resources),
      this.existence.suspend(ancestors),
    ];
    return () => resumptions.forEach((resume) => resume());
  }

  private ofName(name: string, bounds: Bounds): Row[] {
    if (!keys.fitsKey(name)) return [];
    return this.byName.get(name) ?? this.byName.keep(name, this.inRange(keys.nameRange(name), bounds));
  }

  private *atAndBelow({ path, depth }: PathQuery, bounds: Bounds): Iterable<Row> {
    if (!keys.fitsKey(path)) return;
    yield* this.byResource.get(path) ?? this.byResource.keep(path, this.inRange(keys.resourceRange(path), bounds));
    const deepest = depthOf(path) + depth;
    let range = depth > 0 ? keys.descendantRange(path) : undefined;
    while (range) {
      const { start, end }: keys.KeyRange = range;
      range = undefined;
      for (const entry of this.records.getRange({ start, end })) {
        const segments = keys.resourceOfKey(entry.key).split('/');
        if (segments.length > deepest) {
          // Everything under this ancestor is too deep: go on after it.
          range = { start: keys.descendantRange(segments.slice(0, deepest).join('/')).end, end };
          break;
        }
        yield rowOf(entry);
      }
    }
  }

  private inRange({ start, end }: keys.KeyRange, bounds: Bounds): Row[] {
    const rows = [];
    let bytes = 0;
    for (const entry of this.records.getRange({ start, end })) {
      checkSize(rows.push(rowOf(entry)), (bytes += entry.value.length), bounds);
    }
    return rows;
  }
}

function rowOf({ key, value }: { key: Buffer; value: Buffer }): Row {
  return { record: decodeStored(value), sequence: keys.sequenceOf(key), bytes: value.length };
}

function bytesOf(rows: Row[]): number {
  return rows.reduce((sum, { bytes }) => sum + bytes + ROW_BYTES, 0);
}
