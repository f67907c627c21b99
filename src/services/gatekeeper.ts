import type { LimitOptions } from '../base/limits.js';
import type { Context } from '../engine/tree.js';
import type { Restrictions } from '../trees/mount.js';
import { isSafe, type Request } from './service.js';
import { ANONYMOUS, withOriginator, type Principal, type Principals } from '../access/principals.js';
import { RateLimit } from '../access/rate-limit.js';

export interface GatekeeperOptions extends LimitOptions {
  /** Without them, anyone may call, as any originator. */
  readonly principals?: Principals;
  /** Without principals, for a translated request that names none. */
  readonly originator?: string;
}

/** Lets a request in, or refuses it before any work is done for it. */
export class Gatekeeper {
  private readonly rate: RateLimit | undefined;

  constructor(
    private readonly options: GatekeeperOptions,
    private readonly restrictions: Restrictions,
  ) {
    const perSecond = options.limits?.requestsPerSecond ?? Infinity;
    this.rate = perSecond < Infinity ? new RateLimit(perSecond) : undefined;
  }

  admit(request: Request): Context {
    const { caller, credentials, parameters, id: requestId } = request;
    let principal: Principal | undefined;
    try {
      principal = this.options.principals?.identify(credentials);
    } finally {
      // Those who are not known by name count by address, and so do wrong guesses at a token.
      this.rate?.take(principal && principal.name !== ANONYMOUS ? `principal ${principal.name}` : caller);
    }
    const context = {
      principal: principal?.name,
      originator: principal ? principal.originator : this.options.originator,
      isDefaultOriginator: principal ? undefined : true,
      restrictions: principal && this.restrictions,
      requestId,
      // A write that has arrived is carried out, whether or not its caller waits.
      isAbandoned: isSafe(request) ? request.isAbandoned : undefined,
    };
    return withOriginator(parameters?.fr, context);
  }
}
