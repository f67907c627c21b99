import { Pool } from 'undici';

export interface CseCredentials {
  /** The authorities to trust in the place of Node's, and a client certificate. */
  readonly pems?: { readonly ca?: Buffer; readonly cert?: Buffer; readonly key?: Buffer };
  /** The Authorization header for a request that has none. */
  readonly authorization?: string;
}

interface Pair {
  readonly credentials: CseCredentials | undefined;
  readonly kept: Pool;
  /** Opens a connection for each request, as the other pool's connections may all have been closed. */
  readonly fresh: Pool;
}

/** The connections to a CSE. When the credentials change, the old connections finish their requests and close. */
export class Pools {
  private readonly open = new Set<Pool>();
  private pair: Pair;

  constructor(
    private readonly origin: string,
    private readonly credentials: () => CseCredentials | undefined,
    private readonly timeoutMs: number,
  ) {
    this.pair = this.newPair();
  }

  get current(): Pair {
    const { credentials, kept, fresh } = this.pair;
    if (credentials === this.credentials() || kept.destroyed) return this.pair;
    for (const pool of [kept, fresh]) pool.close(() => this.open.delete(pool));
    return (this.pair = this.newPair());
  }

  async destroy(): Promise<void> {
    await Promise.all([...this.open].map((pool) => pool.destroy()));
  }

  private newPair(): Pair {
    const credentials = this.credentials();
    const connect = { ...credentials?.pems, timeout: this.timeoutMs };
    const [kept, fresh] = [new Pool(this.origin, { connect }), new Pool(this.origin, { connect, pipelining: 0 })];
    this.open.add(kept).add(fresh);
    return { credentials, kept, fresh };
  }
}
