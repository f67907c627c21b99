import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ClientConfig } from 'pg';
import { BridgeError, isKind, messageOf } from '../../base/error.js';
import { ChangeFeed } from '../../engine/change-feed.js';
import type { Context, Plan, Query } from '../../engine/tree.js';
import type { Watch } from '../../engine/watch.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { cannotOpen, PAGE_RECORDS, type DurableStore, type StoreOptions } from '../store.js';
import { boundsOf } from '../result-size.js';
import { decodeStored } from '../stored-record.js';
import { parseConnectionUrl } from './connection-url.js';
import { Link } from './link.js';
import { listen, publish } from './notices.js';
import { findChildren, findRows, hasRows, type Row } from './rows.js';
import { beginWriting, checkFormat, checkSchema, createSchema, lockOf } from './schema.js';
import type { Sql } from './sql.js';
import { Writer } from './writer.js';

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
  private readonly writer = new Writer(() => this.link);
  /** The observations that have had an answer. */
  private readonly established = new WeakSet<Watch>();
  private readonly closing = new AbortController();
  /** While the server is away this is the link that was lost, which refuses everything at once. */
  private link: Link;
  private newest: Link;

  private constructor(
    private readonly config: ClientConfig,
    private readonly options: StoreOptions,
  ) {
    this.link = this.newest = new Link(config);
  }

  /** Opens the store at a connection URL. Unless it is only to be read, its tables are created if need be. */
  static async open(url: string, options: StoreOptions = {}): Promise<PostgresStore> {
    const { config, label } = parseConnectionUrl(url);
    const store = new PostgresStore(config, options);
    try {
      const sql = await store.link.connect();
      if (!options.readOnly) await createSchema(sql);
      await checkSchema(sql);
      await store.moveIn(store.link, sql);
    } catch (error) {
      await store.close();
      throw cannotOpen(label, forOperator(error));
    }
    void store.stayConnected();
    return store;
  }

  async select(queries: readonly Query[], context: Context): Promise<ResolvedRecord[]> {
    this.feed.track(queries, context);
    const rows = await this.read(context, (sql) => findRows(sql, queries, boundsOf(this.options)));
    return rows.map(({ record }) => decodeStored(record));
  }

  update(queries: readonly Query[], plan: Plan): Promise<void> {
    return this.writer.update(queries, plan);
  }

  async has(path: string, context: Context): Promise<boolean> {
    return path === '' || this.read(context, (sql) => hasRows(sql, path));
  }

  children(path: string, limit: number, context: Context): Promise<string[]> {
    return this.read(context, (sql) => findChildren(sql, path, limit));
  }

  async isPresent(tenant: string): Promise<boolean> {
    if (tenant === this.tenant) return true;
    const text = 'SELECT WHERE NOT pg_try_advisory_xact_lock($1)';
    return (await this.link.use((sql) => sql({ text }, [lockOf(tenant)]))).length > 0;
  }

  check(): Promise<void> {
    return this.link.use(checkFormat);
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

  /** Makes a link the one in use. */
  private async moveIn(link: Link, sql: Sql): Promise<void> {
    if (!this.options.readOnly) {
      // The lock is shared, as the server may not yet have noticed that this tenant's last session is gone.
      await sql({ text: 'SELECT pg_advisory_lock_shared($1)' }, [lockOf(this.tenant)]);
      link.session.on('notification', ({ payload }) => publish(payload, this.feed));
      await listen(sql);
      // Once this has had its turn, any commit of the last link has its outcome. A standby refuses it.
      await beginWriting(sql);
      await sql({ text: 'COMMIT' });
    }
    link.keepAlive();
    this.link = link;
    this.feed.publishAll();
  }

  private async stayConnected(): Promise<void> {
    const { signal } = this.closing;
    for (;;) {
      await this.newest.ended;
      await sleep(RETRY_MS, undefined, { signal }).catch(() => undefined);
      if (signal.aborted) return;
      try {
        this.newest = new Link(this.config);
        const sql = await this.newest.connect();
        await checkSchema(sql);
        await this.moveIn(this.newest, sql);
      } catch {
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

/** Whoever starts the bridge is told the server's own words. */
function forOperator(error: unknown): BridgeError {
  if (error instanceof BridgeError && error.kind !== 'unavailable') return error;
  const cause = error instanceof BridgeError ? error.cause : error;
  // A host with several addresses fails with an error for each.
  return new BridgeError('unavailable', messageOf(cause instanceof AggregateError ? cause.errors[0] : cause), {
    cause,
  });
}
