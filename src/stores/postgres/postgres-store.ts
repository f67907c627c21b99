import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { BridgeError, isKind, messageOf } from '../../base/error.js';
import { inSlices, mapped } from '../../base/work.js';
import { ChangeFeed } from '../../engine/change-feed.js';
import type { Expiry } from '../../engine/range.js';
import type { Context, Plan, Query } from '../../engine/tree.js';
import type { Watch } from '../../engine/watch.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { cannotOpen, PAGE_RECORDS, type DurableStore, type StoreOptions } from '../store.js';
import { boundsOf } from '../result-size.js';
import { decodeStored } from '../stored-record.js';
import { forOperator, isNotUp } from './connection-faults.js';
import { parseConnectionUrl, type Server } from './connection-url.js';
import { Gathering } from './gathering.js';
import { Link } from './link.js';
import { listen, publish } from './notices.js';
import { findBatch, findChildren, findRows, haveRows, type Row } from './reads.js';
import { awaitWrites, checkFormat, checkSchema, createSchema, lockOf } from './schema.js';
import type { Sql } from './sql.js';
import { Writer } from './writer.js';
import { tryWriting } from './writes.js';

const RETRY_MS = 250;
/** How long an observer's read waits for the store before it ends the observation. */
const OUTAGE_MS = 60_000;

// A cursor reads one snapshot. Whoever takes its pages may be slow, and the session's heartbeat shows that they live.
const OPEN_CURSOR = `
  BEGIN READ ONLY;
  SET LOCAL idle_in_transaction_session_timeout = 0;
  DECLARE everything NO SCROLL CURSOR FOR SELECT sequence, record FROM senml_bridge_records ORDER BY sequence`;

/** The store that replicas share. An update is committed before it resolves. */
export class PostgresStore implements DurableStore {
  readonly tenant = randomUUID();
  private readonly feed = new ChangeFeed();
  private readonly writer = new Writer(() => this.link, this.tenant);
  private readonly selects = new Gathering((reads: (readonly Query[])[], context) =>
    this.read(context, (sql) => findRows(sql, reads, boundsOf(this.options))),
  );
  private readonly existence = new Gathering((paths: string[], context) =>
    this.read(context, (sql) => haveRows(sql, paths)),
  );
  /** The observations that have had an answer. */
  private readonly established = new WeakSet<Watch>();
  private readonly closing = new AbortController();
  /** While the server is away this is the link that was lost, which refuses everything at once. */
  private link: Link;
  private newest: Link;
  /** Why the latest attempt to connect again was refused, if only an operator can mend that. */
  private refusal: BridgeError | undefined;

  private constructor(
    private readonly configs: Server['configs'],
    private readonly options: StoreOptions,
  ) {
    this.link = this.newest = new Link(configs[0]);
  }

  /** Opens the store at a connection URL. Unless it is only to be read, its tables are created if need be. */
  static async open(url: string, options: StoreOptions = {}): Promise<PostgresStore> {
    const { configs, label } = parseConnectionUrl(url);
    const store = new PostgresStore(configs, options);
    try {
      const sql = await store.connect();
      if (!options.readOnly) await createSchema(sql);
      await checkSchema(sql);
      await store.moveIn(store.newest, sql);
    } catch (error) {
      await store.close();
      throw cannotOpen(label, forOperator(error));
    }
    void store.stayConnected();
    return store;
  }

  async select(queries: readonly Query[], context: Context): Promise<ResolvedRecord[]> {
    // Another replica acknowledges its update before this one has heard of it.
    context.validity?.end();
    this.feed.track(queries, context);
    const rows = await this.selects.ask(queries, context);
    return inSlices(mapped(rows, ({ record }) => decodeStored(record)));
  }

  update(queries: readonly Query[], plan: Plan): Promise<void> {
    return this.writer.update(queries, plan);
  }

  async has(path: string, context: Context): Promise<boolean> {
    context.validity?.end();
    this.feed.trackExistence(path, context);
    return path === '' || this.existence.ask(path, context);
  }

  children(path: string, limit: number, context: Context): Promise<string[]> {
    context.validity?.end();
    return this.read(context, (sql) => findChildren(sql, path, limit));
  }

  async batch(query: Query, limit: number, expiry?: Expiry): Promise<ResolvedRecord[]> {
    const rows = await this.link.use((sql) => findBatch(sql, query, limit, expiry));
    return inSlices(mapped(rows, ({ record }) => decodeStored(record)));
  }

  async isPresent(tenant: string): Promise<boolean> {
    if (tenant === this.tenant) return true;
    const text = 'SELECT WHERE NOT pg_try_advisory_xact_lock($1)';
    return (await this.link.use((sql) => sql({ text }, [lockOf(tenant)]))).length > 0;
  }

  async check(): Promise<void> {
    if (this.refusal) throw this.refusal;
    await this.link.use(checkFormat);
  }

  async checkWrites(): Promise<void> {
    if (!this.writer.failure) return;
    await this.link.use(tryWriting);
    this.writer.failure = undefined;
  }

  async *scan(): AsyncIterable<ResolvedRecord[]> {
    const { sql, release } = await this.link.borrow();
    try {
      await sql({ text: OPEN_CURSOR });
      for (let rows; (rows = await sql<Row>({ text: `FETCH ${PAGE_RECORDS} FROM everything` })).length > 0;) {
        yield rows.map(({ record }) => decodeStored(record));
      }
    } finally {
      release(false);
    }
  }

  async close(): Promise<void> {
    this.closing.abort();
    await this.writer.idle();
    this.newest.cut();
  }

  /** Makes a new link the newest, by the first way to connect that the server takes. */
  private async connect(): Promise<Sql> {
    const refusals = [];
    for (const config of this.configs) {
      this.newest.cut();
      if (this.closing.signal.aborted) break;
      try {
        return await (this.newest = new Link(config)).connect();
      } catch (error) {
        if (error instanceof BridgeError || isNotUp(error)) throw error;
        refusals.push(error);
      }
    }
    // That a server has no TLS is not the reason why it refused the attempt without.
    throw refusals.find((error) => !messageOf(error).includes('does not support SSL')) ?? refusals[0];
  }

  /** Makes a link the one in use. */
  private async moveIn(link: Link, sql: Sql): Promise<void> {
    if (!this.options.readOnly) {
      // The lock is shared, as the server may not yet have noticed that this tenant's last session is gone.
      await sql({ text: 'SELECT pg_advisory_lock_shared($1)' }, [lockOf(this.tenant)]);
      link.session.on('notification', ({ payload }) => publish(payload, this.feed));
      await listen(sql);
      // A commit of the last link may still be under way.
      await awaitWrites(sql, this.tenant);
    }
    link.keepAlive();
    this.link = link;
    this.refusal = undefined;
    this.feed.publishAll();
  }

  private async stayConnected(): Promise<void> {
    const { signal } = this.closing;
    for (;;) {
      await this.newest.ended;
      await sleep(RETRY_MS, undefined, { signal }).catch(() => undefined);
      if (signal.aborted) return;
      try {
        const sql = await this.connect();
        await checkSchema(sql);
        await this.moveIn(this.newest, sql);
      } catch (error) {
        this.refusal = error instanceof BridgeError && error.kind !== 'unavailable' ? error : undefined;
        this.newest.cut();
      }
    }
  }

  /** A request fails at once while the store is away. An observation, which a failed read would end, waits. */
  private async read<T>({ watch }: Context, task: (sql: Sql) => Promise<T>): Promise<T> {
    const deadline = performance.now() + (watch && this.established.has(watch) ? OUTAGE_MS : 0);
    const mayWait = (): boolean => !this.closing.signal.aborted && performance.now() < deadline;
    for (;;) {
      try {
        const result = await this.link.use(task);
        if (watch) this.established.add(watch);
        return result;
      } catch (error) {
        if (!isKind(error, 'unavailable') || !mayWait()) throw error;
      }
      do await sleep(RETRY_MS);
      while (this.link.isCut && mayWait());
    }
  }
}
