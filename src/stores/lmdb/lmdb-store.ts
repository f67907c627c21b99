import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { open, type Database, type RootDatabase } from 'lmdb';
import { BridgeError, quote } from '../../base/error.js';
import { each, ifSmall, inTurn, STEP_ITEMS, workOf, type Work } from '../../base/work.js';
import { ChangeFeed } from '../../engine/change-feed.js';
import type { Expiry } from '../../engine/range.js';
import type { Change, Context, Plan, Query } from '../../engine/tree.js';
import type { ResolvedRecord } from '../../senml/record.js';
import * as keys from '../keys.js';
import { boundsOf, UNBOUNDED } from '../result-size.js';
import {
  cannotOpen,
  checkStoreFormat,
  noStore,
  STORE_FORMAT,
  TRIAL_BYTES,
  type DurableStore,
  type StoreOptions,
} from '../store.js';
import { decodeStored, encodeStored } from '../stored-record.js';
import { ValidityFeed } from '../validity-feed.js';
import { inSequence } from './in-sequence.js';
import { Presence } from './presence.js';
import { ReadCaches } from './read-cache.js';
import { Rows, type Row } from './rows.js';
import { checkRoom, Writer } from './writer.js';

interface Meta {
  format: number;
  /** That of the next new Record. */
  sequence: number;
  /** The last to claim the directory. */
  tenant: string;
  /** Is written and removed again to find out whether the disk has room. */
  trial: string;
}

interface MetaDatabase {
  get<K extends keyof Meta>(key: K): Meta[K] | undefined;
  putSync<K extends keyof Meta>(key: K, value: Meta[K]): void;
  removeSync(key: keyof Meta): void;
}

/** The embedded store. An update is on disk before it resolves. */
export class LmdbStore implements DurableStore {
  readonly tenant = randomUUID();
  private readonly feed = new ChangeFeed();
  private readonly validities = new ValidityFeed();
  private readonly records: Database<Buffer, Buffer>;
  private readonly meta: MetaDatabase;
  private readonly caches = new ReadCaches<Row>();
  private readonly writer: Writer;
  private readonly presence: Presence;
  /** Resolves when the large reads so far have ended. */
  private largeReads: Promise<unknown> = Promise.resolve();
  private isClosed = false;

  private constructor(
    private readonly root: RootDatabase,
    private readonly directory: string,
    private readonly options: StoreOptions,
  ) {
    this.meta = root.openDB('meta', { encoding: 'json' }) as MetaDatabase;
    this.records = root.openDB('records', { encoding: 'binary', keyEncoding: 'binary' });
    this.presence = new Presence(directory);
    this.writer = new Writer(root, () => this.caches.resume());
  }

  /** Opens the store in a directory. Unless it is only to be read, it is created if need be, and claimed. */
  static async open(directory: string, options: StoreOptions = {}): Promise<LmdbStore> {
    const { readOnly = false } = options;
    let store;
    try {
      if (!existsSync(join(directory, 'data.mdb'))) {
        if (readOnly) throw noStore();
        await mkdir(directory, { recursive: true });
        // LMDB maps a new lock file into memory, and on a full disk its first use would end the process.
        await checkRoom(directory);
      }
      // With overlappingSync, a write would resolve before it is flushed. With eventTurnBatching, a failed commit
      // would reject a promise that the library keeps to itself, which ends the process.
      const settings = { noSubdir: false, overlappingSync: false, eventTurnBatching: false };
      store = new LmdbStore(open({ path: directory, readOnly, ...settings }), directory, options);
      if (!readOnly && store.meta.get('format') === undefined)
        await store.writeMeta((meta) => meta.putSync('format', STORE_FORMAT));
      checkStoreFormat(store.meta.get('format'));
      if (!readOnly) await store.claim();
      return store;
    } catch (cause) {
      await store?.close();
      throw cannotOpen(quote(directory), cause);
    }
  }

  async select(queries: readonly Query[], context: Context): Promise<ResolvedRecord[]> {
    this.feed.track(queries, context);
    this.validities.track(queries, context);
    const bounds = boundsOf(this.options);
    const small = this.read((rows) => ifSmall(rows.find(queries, bounds)));
    // A large read starts again in its turn, so that no snapshot is held while it waits.
    return (small ?? (await this.readInTurn((rows) => rows.find(queries, bounds)))).map(({ record }) => record);
  }

  async update(queries: readonly Query[], plan: Plan): Promise<void> {
    this.mustBeOpen();
    let changes: readonly Change[] = [];
    try {
      await this.writer.write(this.apply(queries, plan, (made) => this.validities.announce((changes = made))));
    } finally {
      this.validities.settle(changes);
    }
    this.feed.publish(changes);
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- a read that throws must reject
  async has(path: string, context: Context = {}): Promise<boolean> {
    this.feed.trackExistence(path, context);
    const exists = this.read((rows) => rows.has(path));
    this.validities.trackExistence(path, exists, context);
    return exists;
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- a read that throws must reject
  async children(path: string, limit: number, context: Context = {}): Promise<string[]> {
    context.validity?.end();
    return this.read((rows) => rows.children(path, limit));
  }

  async batch(query: Query, limit: number, expiry?: Expiry): Promise<ResolvedRecord[]> {
    this.mustBeOpen();
    return this.readInTurn((rows) => rows.batch(query, limit, expiry));
  }

  async isPresent(tenant: string): Promise<boolean> {
    return tenant === this.tenant || this.presence.answers(tenant);
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- a read that throws must reject
  async check(): Promise<void> {
    this.mustBeOpen();
    checkStoreFormat(this.meta.get('format'));
  }

  async checkWrites(): Promise<void> {
    if (!this.writer.failure) return;
    // The trial alone could fit into pages that a failed write has left in the file.
    await checkRoom(this.directory);
    await this.writeMeta((meta) => meta.putSync('trial', ' '.repeat(TRIAL_BYTES)));
    await this.writeMeta((meta) => meta.removeSync('trial'));
    this.writer.failure = undefined;
  }

  async *scan(): AsyncIterable<ResolvedRecord[]> {
    const rows = new Rows(this.records, 'snapshot');
    function* all(): Iterable<{ key: Buffer; value: Buffer }> {
      try {
        yield* rows.all();
      } finally {
        rows.close();
      }
    }
    for await (const page of inSequence(all())) yield page.map(decodeStored);
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await Promise.all([this.writer.idle(), this.largeReads]);
    await this.root.close();
    await this.presence.withdraw();
  }

  private mustBeOpen(): void {
    if (this.isClosed) throw new BridgeError('unavailable', 'the store has been closed');
  }

  private read<T>(task: (rows: Rows) => T): T {
    this.mustBeOpen();
    const rows = new Rows(this.records, 'snapshot', this.caches);
    try {
      return task(rows);
    } finally {
      rows.close();
    }
  }

  private readInTurn<T>(task: (rows: Rows) => Work<T>): Promise<T> {
    const rows = new Rows(this.records, 'snapshot');
    const found = inTurn(task(rows)).finally(() => rows.close());
    this.largeReads = Promise.allSettled([this.largeReads, found]).then(() => undefined);
    return found;
  }

  private writeMeta(change: (meta: MetaDatabase) => void): Promise<void> {
    this.mustBeOpen();
    return this.writer.write(workOf(change, this.meta));
  }

  /** A second bridge's observers would miss the first's patches, and each would undo the other's running ones. */
  private async claim(): Promise<void> {
    await this.presence.announce(this.tenant);
    const last = this.meta.get('tenant');
    const isFree = last === undefined || !(await this.presence.answers(last));
    await this.writeMeta((meta) => {
      // Of two bridges that both found it free, one finds the other's name here.
      if (!isFree || meta.get('tenant') !== last)
        throw new BridgeError('conflict', 'another bridge is using it, and only PostgreSQL can be shared');
      meta.putSync('tenant', this.tenant);
    });
    if (last !== undefined) await this.presence.forget(last);
  }

  /** Runs inside the write transaction. */
  private *apply(queries: readonly Query[], plan: Plan, onPlanned: (changes: readonly Change[]) => void): Work<void> {
    const rows = new Rows(this.records, 'write transaction', queries.length > STEP_ITEMS ? undefined : this.caches);
    const sequences = new Map<ResolvedRecord, number>();
    yield* each(yield* rows.find(queries, UNBOUNDED), ({ record, sequence }) => sequences.set(record, sequence));
    const changes = yield* workOf(plan, [...sequences.keys()]);
    onPlanned(changes);
    this.caches.suspend(changes);

    let next: number | undefined;
    yield* each(changes, ({ before, after }) => {
      let sequence = before && sequences.get(before);
      if (before && sequence !== undefined && (!after || after.t !== before.t))
        this.records.removeSync(keys.recordKey(before, sequence));
      if (!after) return;
      if (sequence === undefined) next = (sequence = next ?? this.meta.get('sequence') ?? 0) + 1;
      this.records.putSync(keys.recordKey(after, sequence), encodeStored(after));
    });
    if (next !== undefined) this.meta.putSync('sequence', next);
  }
}
