import type { LimitOptions } from '../base/limits.js';
import { Envelope } from '../translators/onem2m/envelope.js';
import type { MountContext, Restrictions } from '../trees/mount.js';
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

  admit(request: Request): MountContext {
    const { caller, credentials, parameters, id: requestId } = request;
    let principal: Principal | undefined;
    try {
      principal = this.options.principals?.identify(credentials);
    } finally {
      // Those who are not known by name count by address, and so do wrong guesses at a token.
      this.rate?.take(principal && principal.name !== ANONYMOUS ? `principal ${principal.name}` : caller);
    }
    const { headers } = withoutOwnToken(request, principal?.name);
    const envelope = Envelope.of(caller, headers, parameters);
    const context = {
      principal: principal?.name,
      originator: principal ? principal.originator : this.options.originator,
      isDefaultOriginator: principal ? undefined : true,
      restrictions: principal && this.restrictions,
      requestId,
      // An observation goes on long after the times in its request.
      envelope: request.observe ? envelope.lasting() : envelope,
      // A write that has arrived is carried out, whether or not its caller waits.
      isAbandoned: isSafe(request) ? request.isAbandoned : undefined,
      // Later steps set these. A copy that only replaces members costs a fraction of one that adds some.
      operation: undefined,
      waitForPeers: undefined,
      retrieval: undefined,
      validity: undefined,
    };
    return withOriginator(parameters?.fr, context);
  }

  /** The context of an observer under the present principals. It takes nothing of the rate. */
  readmit({ credentials, parameters }: Request, context: MountContext): MountContext {
    const principal = this.options.principals?.identify(credentials);
    if (!principal) return context;
    return withOriginator(parameters?.fr, { ...context, principal: principal.name, originator: principal.originator });
  }
}

/** A bearer token of the bridge's is none of a CSE's business. */
export function withoutOwnToken(request: Request, principal: string | undefined): Request {
  const { parameters, headers, credentials } = request;
  if (principal === undefined || credentials?.token === undefined) return request;
  return {
    ...request,
    parameters: parameters && { ...parameters, tkns: undefined },
    headers: headers && { ...headers, authorization: undefined },
  };
}
