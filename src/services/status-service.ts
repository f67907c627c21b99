import { BridgeError } from '../base/error.js';
import { FAILURE, SUCCESS } from '../base/status.js';
import type { Context } from '../engine/tree.js';
import type { Resources } from './resources.js';
import type { Reply, Request, Service } from './service.js';

export const HEALTH_PATH = '/.bridge/health';
const METRICS_PATH = '/.bridge/metrics';

export interface PartHealth {
  /** Only the store can be `read-only`, which it is while it cannot write. */
  readonly status: 'ok' | 'read-only' | 'down';
  readonly reason?: string;
}

export interface Health {
  readonly status: 'ok' | 'degraded' | 'down';
  readonly store: PartHealth;
  /** By the name of the mount. */
  readonly upstreams: Readonly<Record<string, PartHealth>>;
  /** By name, the transports that depend on a broker. */
  readonly transports?: Readonly<Record<string, PartHealth>>;
  /** The patches whose undo is being retried. */
  readonly undo?: readonly { readonly names: readonly string[]; readonly reason: string }[];
}

export interface StatusSource {
  health(): Promise<Health>;
  /** In Prometheus's text format. */
  metrics(): Promise<string>;
}

/** Health and metrics. The access rules judge each route as a Record of the same name. */
export class StatusService implements Service {
  readonly methods = ['GET'];

  constructor(
    private readonly resources: Resources,
    private readonly source: StatusSource,
  ) {}

  claims({ target }: Request): boolean {
    return target.path === HEALTH_PATH || target.path === METRICS_PATH;
  }

  async serve({ method, target: { path } }: Request, context: Context): Promise<Reply> {
    if (method !== 'GET') throw new BridgeError('not-allowed', `${path} takes only GET`);
    const isAllowed = await this.resources.mayRead(path.slice(1), context);
    if (path === HEALTH_PATH) {
      // A load balancer has no credentials, and needs only the one word.
      const health = await this.source.health();
      const reply = replyOf('application/json', JSON.stringify(isAllowed ? health : { status: health.status }));
      return health.status === 'down' ? { ...reply, status: FAILURE.unavailable } : reply;
    }
    if (!isAllowed) throw new BridgeError('denied', `${path} may not be read`);
    return replyOf('text/plain; version=0.0.4; charset=utf-8', await this.source.metrics());
  }
}

function replyOf(type: string, text: string): Reply {
  return { status: SUCCESS.content, content: { type, bytes: Buffer.from(text) }, isObservable: false };
}
