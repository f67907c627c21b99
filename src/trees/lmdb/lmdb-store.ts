import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { open, type Database, type RootDatabase } from 'lmdb';
import { BridgeError, quote } from '../../base/error.js';
import { limitOf, overLimit } from '../../base/limits.js';
import { ChangeFeed } from '../../engine/change-feed.js';
import type { Context, PathQuery, Plan, Query } from '../../engine/tree.js';
import { depthOf, joinName } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import * as keys from '../keys.js';
import { cannotOpen, checkStoreFormat, noStore, STORE_FORMAT, type DurableStore, type StoreOptions } from '../store.js';
import { decodeStored, encodeStored } from '../stored-record.js';
import { inSequence, type Row } from './in-sequence.js';
import { Presence } from './presence.js';

interface Meta {
  format: number;
  /** That of the next new Record. */
  sequence: number;
  /** The last to claim the directory. */
  tenant: string;
}

interface MetaDatabase {
  get<K extends keyof Meta>(key: K): Meta[K] | undefined;
  put<K extends keyof Meta>(key: K, value: Meta[K]): Promise<unknown>;
  putSync<K extends keyof Meta>(key: K, value: Meta[K]): void;
}

/** The embedded store. An update is on disk before it resolves. */
export class LmdbStore implements DurableStore {
  readonly tenant = randomUUID();
  private readonly feed = new ChangeFeed();
  private readonly records: Database<Buffer, Buffer>;
  private readonly meta: MetaDatabase;

  private constructor(
    private readonly root: RootDatabase,
    private readonly presence: Presence,
    private readonly options: StoreOptions,
  ) {
    this.meta = root.openDB('meta', { encoding: 'json' }) as MetaDatabase;
    this.records = root.openDB('records', { encoding: 'binary', keyEncoding: 'binary' });
  }

  /** Opens the store in a directory. Unless it is only to be read, it is created if need be, and claimed. */
  static async open(directory: string, options: StoreOptions = {}): Promise<LmdbStore> {
    const { readOnly = false } = options;
    let store;
    try {
      if (readOnly && !existsSync(join(directory, 'data.mdb'))) throw noStore();
      // With overlappingSync, a write would resolve before it is flushed.
      const root = open({ path: directory, noSubdir: false, overlappingSync: false, readOnly });
      store = new LmdbStore(root, new Presence(directory), options);
      if (!readOnly && store.meta.get('format') === undefined) await store.meta.put('format', STORE_FORMAT);
      checkStoreFormat(store.meta.get('format'));
      if (!readOnly) await store.claim();
      return store;
    } catch (cause) {
      await store?.close();
      throw cannotOpen(quote(directory), cause);
    }
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- it never yields, so it reads one snapshot
  async select(queries: readonly Query[], context: Context): Promise<ResolvedRecord[]> {
    this.feed.track(queries, context);
    return this.find(queries, limitOf(this.options, 'records'), limitOf(this.options, 'resultBytes')).map(({ value }) =>
      decodeStored(value),
    );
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
      const child = keys.childOfKey(key, path);
      children.add(child);
      // A child's own Records and those below it are two ranges, and another child's may lie between them.
      const own = joinName(path, child);
      range.start = (keys.resourceOfKey(key) === own ? keys.resourceRange(own) : keys.descendantRange(own)).end;
    }
    return Promise.resolve([...children]);
  }

  async isPresent(tenant: string): Promise<boolean> {
    return tenant === this.tenant || this.presence.answers(tenant);
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- a read that throws must reject
  async check(): Promise<void> {
    checkStoreFormat(this.meta.get('format'));
  }

  async *scan(): AsyncIterable<ResolvedRecord[]> {
    for await (const page of inSequence(this.records.getRange({ snapshot: true }))) yield page.map(decodeStored);
  }

  async close(): Promise<void> {
    await this.root.close();
    await this.presence.withdraw();
  }

  /** A second bridge's observers would miss the first's patches, and each would undo the other's running ones. */
  private async claim(): Promise<void> {
    await this.presence.announce(this.tenant);
    const last = this.meta.get('tenant');
    const isFree = last === undefined || !(await this.presence.answers(last));
    // Of two bridges that both found it free, one finds the other's name here.
    const take = (): boolean => {
      if (this.meta.get('tenant') !== last) return false;
      this.meta.putSync('tenant', this.tenant);
      return true;
    };
    if (!isFree || !(await this.root.transaction(take))) {
      throw new BridgeError('conflict', 'another bridge is using it, and only PostgreSQL can be shared');
    }
    if (last !== undefined) await this.presence.forget(last);
  }

  private find(queries: readonly Query[], limit: number, mostBytes = Infinity): Row[] {
    const rows = new Map<number, Row>();
    let bytes = 0;
    const take = (source: Iterable<Row>): void => {
      for (const row of source) {
        if (rows.set(keys.sequenceOf(row.key), row).size > limit) throw overLimit('the result', 'records', limit);
        if ((bytes += row.value.length) > mostBytes) throw overLimit('the result', 'resultBytes', mostBytes);
      }
    };
    for (const { start, end } of keys.nameRanges(queries)) take(this.records.getRange({ start, end }));
    for (const query of keys.pathQueries(queries)) take(this.below(query));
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
