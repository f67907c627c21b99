import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { open, type Database, type RootDatabase } from 'lmdb';
import { BridgeError, quote } from '../../base/error.js';
import { ChangeFeed } from '../../engine/change-feed.js';
import type { Change, Context, Plan, Query } from '../../engine/tree.js';
import type { ResolvedRecord } from '../../senml/record.js';
import * as keys from '../keys.js';
import { boundsOf, UNBOUNDED } from '../result-size.js';
import { cannotOpen, checkStoreFormat, noStore, STORE_FORMAT, type DurableStore, type StoreOptions } from '../store.js';
import { decodeStored, encodeStored } from '../stored-record.js';
import { inSequence } from './in-sequence.js';
import { Presence } from './presence.js';
import { Rows } from './rows.js';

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
  private readonly rows: Rows;
  private readonly meta: MetaDatabase;

  private constructor(
    private readonly root: RootDatabase,
    private readonly presence: Presence,
    private readonly options: StoreOptions,
  ) {
    this.meta = root.openDB('meta', { encoding: 'json' }) as MetaDatabase;
    this.records = root.openDB('records', { encoding: 'binary', keyEncoding: 'binary' });
    this.rows = new Rows(this.records);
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
    return this.rows.find(queries, boundsOf(this.options)).map(({ record }) => record);
  }

  async update(queries: readonly Query[], plan: Plan): Promise<void> {
    let changes: readonly Change[] = [];
    let ended: (() => void) | undefined;
    try {
      // Unlike `transaction`, a child transaction rolls back when its callback throws.
      await this.root.childTransaction(() => {
        const sequences = new Map(this.rows.find(queries, UNBOUNDED).map(({ record, sequence }) => [record, sequence]));
        changes = plan([...sequences.keys()]);
        ended = this.rows.expect(changes);
        this.write(changes, sequences);
      });
    } finally {
      ended?.();
    }
    this.feed.publish(changes);
  }

  has(path: string): Promise<boolean> {
    return Promise.resolve(this.rows.has(path));
  }

  children(path: string, limit: number): Promise<string[]> {
    return Promise.resolve(this.rows.children(path, limit));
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

  private write(changes: readonly Change[], sequences: ReadonlyMap<ResolvedRecord, number>): void {
    let next: number | undefined;
    for (const { before, after } of changes) {
      let sequence = before && sequences.get(before);
      if (before && sequence !== undefined && (!after || after.t !== before.t))
        this.records.removeSync(keys.recordKey(before, sequence));
      if (!after) continue;
      if (sequence === undefined) next = (sequence = next ?? this.meta.get('sequence') ?? 0) + 1;
      this.records.putSync(keys.recordKey(after, sequence), encodeStored(after));
    }
    if (next !== undefined) this.meta.putSync('sequence', next);
  }
}
