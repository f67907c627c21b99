import { randomUUID } from 'node:crypto';
import { open, type Database, type RootDatabase } from 'lmdb';
import { groupBy } from '../../base/collections.js';
import { BridgeError, messageOf, quote } from '../../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../../base/limits.js';
import { ChangeFeed } from '../../engine/change-feed.js';
import { isPathQuery, type Context, type NameQuery, type PathQuery, type Plan, type Query } from '../../engine/tree.js';
import { depthOf, joinName, rootOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { checkStoreFormat, STORE_FORMAT, type Store } from '../store.js';
import { decodeStored, encodeStored } from '../stored-record.js';
import * as keys from './keys.js';

interface Row {
  readonly key: Buffer;
  readonly value: Buffer;
}

/** The embedded store. An update is on disk before it resolves. */
export class LmdbStore implements Store {
  readonly tenant = randomUUID();
  private readonly feed = new ChangeFeed();
  private readonly records: Database<Buffer, Buffer>;
  private readonly meta: Database<number, 'format' | 'sequence'>;

  private constructor(
    private readonly root: RootDatabase,
    private readonly options: LimitOptions,
  ) {
    this.meta = root.openDB('meta', { encoding: 'json' });
    this.records = root.openDB('records', { encoding: 'binary', keyEncoding: 'binary' });
  }

  /** Opens the store in a directory, and creates it if need be. */
  static async open(directory: string, options: LimitOptions = {}): Promise<LmdbStore> {
    let store;
    try {
      // With overlappingSync, a write would resolve before it is flushed.
      store = new LmdbStore(open({ path: directory, noSubdir: false, overlappingSync: false }), options);
      if (store.meta.get('format') === undefined) await store.meta.put('format', STORE_FORMAT);
      checkStoreFormat(store.meta.get('format'));
      return store;
    } catch (cause) {
      await store?.close();
      throw new BridgeError('internal', `cannot open the store in ${quote(directory)}: ${messageOf(cause)}`, { cause });
    }
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- it never yields, so it reads one snapshot
  async select(queries: readonly Query[], context: Context): Promise<ResolvedRecord[]> {
    this.feed.track(queries, context);
    return this.find(queries, limitOf(this.options, 'records')).map(({ value }) => decodeStored(value));
  }

  async update(queries: readonly Query[], plan: Plan): Promise<void> {
    // Unlike `transaction`, a child transaction rolls back when its callback throws.
    const committed = await this.root.childTransaction(() => {
      const keyOf = new Map(this.find(queries, Infinity).map(({ key, value }) => [decodeStored(value), key]));
      const first = this.meta.get('sequence') ?? 0;
      let next = first;
      const changes = plan([...keyOf.keys()]);
      for (const { before, after } of changes) {
        const oldKey = before && keyOf.get(before);
        if (oldKey && (!after || after.t !== before.t)) this.records.removeSync(oldKey);
        if (after)
          this.records.putSync(keys.recordKey(after, oldKey ? keys.sequenceOf(oldKey) : next++), encodeStored(after));
      }
      if (next !== first) this.meta.putSync('sequence', next);
      return changes;
    });
    this.feed.publish(committed);
  }

  has(path: string): Promise<boolean> {
    const holds = (range: keys.KeyRange): boolean => [...this.records.getKeys({ ...range, limit: 1 })].length > 0;
    const isStored = (): boolean => holds(keys.resourceRange(path)) || holds(keys.descendantRange(path));
    return Promise.resolve(path === '' || (keys.fitsKey(path) && isStored()));
  }

  children(path: string, limit: number): Promise<string[]> {
    const children = new Set<string>();
    const range = { ...keys.descendantRange(path), limit: 1 };
    while (keys.fitsKey(path) && children.size < limit) {
      const [key] = this.records.getKeys({ ...range });
      if (!key) break;
      const resource = keys.resourceOfKey(key);
      const child = rootOf(resource.slice(joinName(path, '').length));
      children.add(child);
      // A child's own Records and those below it are two ranges, and another child's may lie between them.
      const own = joinName(path, child);
      range.start = (resource === own ? keys.resourceRange(own) : keys.descendantRange(own)).end;
    }
    return Promise.resolve([...children]);
  }

  /** A directory serves one bridge at a time. */
  isPresent(tenant: string): Promise<boolean> {
    return Promise.resolve(tenant === this.tenant);
  }

  close(): Promise<void> {
    return this.root.close();
  }

  private find(queries: readonly Query[], limit: number): Row[] {
    const rows = new Map<number, Row>();
    const names = queries.filter((query): query is NameQuery => !isPathQuery(query) && keys.fitsKey(query.n));
    const paths = queries.filter((query): query is PathQuery => isPathQuery(query) && keys.fitsKey(query.path));
    const take = (source: Iterable<Row>): void => {
      for (const row of source) {
        if (rows.set(keys.sequenceOf(row.key), row).size > limit) throw overLimit('the result', 'records', limit);
      }
    };
    for (const [name, group] of groupBy(names, ({ n }) => n)) {
      for (const range of rangesOf(name, group)) take(this.records.getRange(range));
    }
    for (const query of paths) take(this.below(query));
    return [...rows].sort(([a], [b]) => a - b).map(([, row]) => row);
  }

  private *below({ path, depth }: PathQuery): Iterable<Row> {
    yield* this.records.getRange(keys.resourceRange(path));
    const deepest = depthOf(path) + depth;
    let range = depth > 0 ? keys.descendantRange(path) : undefined;
    while (range) {
      const current: keys.KeyRange = range;
      range = undefined;
      for (const row of this.records.getRange({ ...current })) {
        const segments = keys.resourceOfKey(row.key).split('/');
        if (segments.length > deepest) {
          // Everything under this ancestor is too deep: go on after it.
          range = { start: keys.descendantRange(segments.slice(0, deepest).join('/')).end, end: current.end };
          break;
        }
        yield row;
      }
    }
  }
}

/** One range for the whole name if a query has no time, and else one for each time. */
function rangesOf(name: string, queries: readonly NameQuery[]): keys.KeyRange[] {
  const times = [...new Set(queries.map(({ t }) => t))];
  return times.every((time) => time !== undefined)
    ? times.map((time) => keys.momentRange(name, time))
    : [keys.nameRange(name)];
}
