import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { Client, Pool, type ClientBase, type ClientConfig, type PoolClient } from 'pg';
import { BridgeError } from '../../base/error.js';
import { sqlOn, storeAway, type Sql } from './sql.js';

const POOL_SIZE = 8;
const MOST_WAITING = 20_000;
const CONNECT_MS = 4000;
/** For a statement, which includes its wait for other replicas' updates, and for a free connection. */
const PATIENCE_MS = 30_000;
const HEARTBEAT_MS = 1000;
/** Beats are counted, not timed, so that a busy event loop does not pass for a silent server. */
const MOST_MISSED_BEATS = 3;
/** The server ends the locks of a replica that is silent for this long. It is less than others wait for them. */
const SILENCE_MS = 20_000;

const SETTINGS = {
  statement_timeout: PATIENCE_MS,
  idle_in_transaction_session_timeout: SILENCE_MS,
  idle_session_timeout: SILENCE_MS,
  // A writer must see what was committed while it waited for its turn.
  default_transaction_isolation: 'read committed',
  // Every statement is written for an index, and keeps the plan that it got while the table was small.
  enable_seqscan: 'off',
  enable_bitmapscan: 'off',
  plan_cache_mode: 'force_generic_plan',
  jit: 'off',
};

// A commit must be on disk before it is acknowledged. A server's stricter setting stays.
const CONFIGURE = `
  SELECT set_config(key, value, false) FROM json_each_text($1)
  UNION ALL SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`;

/** A read of this many bytes from a connection is part of a large result. */
const LARGE_CHUNK_BYTES = 16_384;

/**
 * The connections to the server, from when they are made until it is lost: one session, which listens, holds locks
 * and keeps a heartbeat, and a pool for the rest. They end together, so that nothing waits on a server that is gone.
 */
export class Link {
  /** Resolves once it has ended, for whatever reason. */
  readonly ended: Promise<void>;
  readonly session: Client;
  private readonly pool: Pool;
  private readonly sockets = new Set<Socket>();
  private readonly configured = new WeakSet<ClientBase>();
  /** Fails an operation that is waiting for a connection. */
  private readonly waiting = new Set<(error: unknown) => void>();
  private heartbeat: NodeJS.Timeout | undefined;
  private onEnd: (() => void) | undefined;

  constructor(server: ClientConfig) {
    const config = { ...server, stream: () => this.newSocket(), query_timeout: PATIENCE_MS + CONNECT_MS };
    this.ended = new Promise((resolve) => (this.onEnd = resolve));
    this.session = new Client({ ...config, connectionTimeoutMillis: CONNECT_MS }).on('error', () => this.cut());
    this.pool = new Pool({ ...config, max: POOL_SIZE, connectionTimeoutMillis: PATIENCE_MS });
    // The pool drops a broken connection by itself, and whoever is using one hears of it from the statement.
    this.pool.on('error', () => undefined).on('connect', (client) => client.on('error', () => undefined));
    this.pool.on('connect', (client) => readInSlices(client.connection.stream));
  }

  get isCut(): boolean {
    return this.onEnd === undefined;
  }

  /** Opens the session, and resolves to a way to set it up. */
  async connect(): Promise<Sql> {
    await this.session.connect();
    const other = await this.pool.connect();
    try {
      await checkOwnSessions(sqlOn(this.session), sqlOn(other));
    } finally {
      other.release();
    }
    return this.configure(this.session);
  }

  /** From here on, the session runs nothing else. */
  keepAlive(): void {
    let missed = 0;
    const beat = (): void => {
      if (missed++ >= MOST_MISSED_BEATS) this.cut();
      else if (missed === 1)
        this.session.query('SELECT').then(
          () => (missed = 0),
          () => this.cut(),
        );
    };
    if (!this.isCut) this.heartbeat = setInterval(beat, HEARTBEAT_MS);
  }

  /** A connection of the pool. One that is released as not clean is closed, which rolls its transaction back. */
  async borrow(): Promise<{ sql: Sql; release: (isClean: boolean) => void }> {
    if (this.isCut) throw storeAway();
    if (this.waiting.size >= MOST_WAITING) throw new BridgeError('unavailable', 'too many reads wait for the store');
    const client = await new Promise<PoolClient>((resolve, reject) => {
      this.waiting.add(reject);
      void this.pool
        .connect()
        .then(resolve, reject)
        .finally(() => this.waiting.delete(reject));
    }).catch((cause: unknown) => Promise.reject(storeAway(cause)));
    try {
      return { sql: await this.configure(client), release: (isClean) => client.release(!isClean) };
    } catch (error) {
      client.release(true);
      throw error;
    }
  }

  async use<T>(task: (sql: Sql) => Promise<T>): Promise<T> {
    const { sql, release } = await this.borrow();
    let isClean = false;
    try {
      const result = await task(sql);
      isClean = true;
      return result;
    } finally {
      release(isClean);
    }
  }

  /** Ends every connection at once. Idle ones take their leave, so that the server logs no fault. */
  cut(): void {
    if (this.isCut) return;
    this.onEnd?.();
    this.onEnd = undefined;
    clearInterval(this.heartbeat);
    for (const fail of this.waiting) fail(undefined);
    void Promise.allSettled([this.pool.end(), this.session.end()]);
    for (const socket of this.sockets) socket.destroy();
  }

  private async configure(client: ClientBase): Promise<Sql> {
    const sql = sqlOn(client);
    if (!this.configured.has(client)) await sql({ text: CONFIGURE }, [JSON.stringify(SETTINGS)]);
    this.configured.add(client);
    return sql;
  }

  private newSocket(): Socket {
    const socket = new Socket().once('close', () => this.sockets.delete(socket));
    this.sockets.add(socket);
    return socket;
  }
}

/**
 * Refuses a pooler that lends a session for one transaction at a time. Behind it, a connection finds its session lent
 * to the other, or gets another. It must be found out before anything is set, as that would stay for other clients.
 */
async function checkOwnSessions(own: Sql, other: Sql): Promise<void> {
  const idOf = async (sql: Sql): Promise<unknown> => (await sql({ text: 'SELECT pg_backend_pid() AS id' }))[0]?.id;
  const first = await idOf(own);
  await other({ text: 'BEGIN' });
  const isOwn = (await idOf(other)) !== first && (await idOf(own)) === first;
  await other({ text: 'COMMIT' });
  if (isOwn) return;
  throw new BridgeError(
    'conflict',
    'a pooler in transaction mode, such as PgBouncer, lies in between: set its pool_mode to session, or connect directly',
  );
}

/** Node would hand the driver megabytes of a large result to parse in one turn of the event loop. */
function readInSlices(stream: Duplex): void {
  stream.on('data', ({ length }: Buffer) => {
    if (length < LARGE_CHUNK_BYTES) return;
    stream.pause();
    setImmediate(() => stream.resume());
  });
}
