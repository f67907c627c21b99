import { getOrAdd } from '../../base/collections.js';

interface Closable {
  close(reason: string): void;
}

interface Row<T> {
  readonly session: T;
  readonly owner: string;
  readonly expiry: NodeJS.Timeout;
}

/**
 * Sessions or handshakes, bounded in number and in idle time. When the table is full, the owner that holds the most
 * loses the one that it has used least recently, so that one client cannot push the others out.
 */
export class SessionTable<T extends Closable> {
  readonly #rows = new Map<string, Row<T>>();
  /** The keys of each owner, the least recently used first. */
  readonly #owned = new Map<string, Set<string>>();

  constructor(
    private readonly capacity: number,
    private readonly lifetimeMs: number,
  ) {}

  get size(): number {
    return this.#rows.size;
  }

  get(key: string): T | undefined {
    return this.#rows.get(key)?.session;
  }

  /** Closes whatever had the key. */
  add(key: string, owner: string, session: T): void {
    this.#close(key, 'the client has begun another');
    if (this.size >= this.capacity) this.#evict();
    const expiry = setTimeout(() => this.#close(key, 'the client has fallen silent'), this.lifetimeMs).unref();
    this.#rows.set(key, { session, owner, expiry });
    getOrAdd(this.#owned, owner, () => new Set()).add(key);
  }

  touch(key: string): void {
    const row = this.#rows.get(key);
    if (!row) return;
    row.expiry.refresh();
    const keys = this.#owned.get(row.owner);
    keys?.delete(key);
    keys?.add(key);
  }

  /** Forgets a session without closing it. */
  remove(key: string, session: T): void {
    const row = this.#rows.get(key);
    if (row?.session !== session) return;
    clearTimeout(row.expiry);
    this.#rows.delete(key);
    const keys = this.#owned.get(row.owner);
    keys?.delete(key);
    if (keys?.size === 0) this.#owned.delete(row.owner);
  }

  closeAll(reason: string, which: (session: T) => boolean = () => true): void {
    for (const [key, { session }] of this.#rows) if (which(session)) this.#close(key, reason);
  }

  #evict(): void {
    let most = new Set<string>();
    for (const keys of this.#owned.values()) if (keys.size > most.size) most = keys;
    const [oldest] = most;
    if (oldest !== undefined) this.#close(oldest, 'its room was needed (limits.dtlsSessions)');
  }

  #close(key: string, reason: string): void {
    const session = this.get(key);
    if (!session) return;
    this.remove(key, session);
    session.close(reason);
  }
}
