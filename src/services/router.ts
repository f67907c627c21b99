import { asBridgeError, type BridgeError } from '../base/error.js';
import { FAILURE } from '../base/status.js';
import type { Context } from '../engine/tree.js';
import type { Owner, Reply, Request, Service } from './service.js';

export interface RouterOptions {
  /** For a translated request that names none. */
  readonly originator?: string;
  /** Hears of each failure that is the bridge's own fault. */
  readonly onError: (error: unknown) => void;
}

/** Gives a request to the first service that claims it, or else to the first that owns its resource. */
export class Router {
  constructor(
    private readonly services: { readonly claimants: readonly Service[]; readonly owners: readonly Owner[] },
    private readonly options: RouterOptions,
  ) {}

  /** Never rejects. Resolves to undefined for a request that is to be passed on. */
  async serve(request: Request): Promise<Reply | undefined> {
    const context = this.contextOf(request);
    let service: Service | undefined;
    try {
      service = this.services.claimants.find((each) => each.claims(request)) ?? (await this.ownerOf(request, context));
      return await service?.serve(request, context);
    } catch (cause) {
      const error = asBridgeError(cause);
      if (error.kind === 'internal') this.options.onError(cause);
      return service?.refuse?.(error, request) ?? problemReply(error);
    }
  }

  /** The refusal for a request that failed after it was passed on. */
  refuse(error: BridgeError, request: Request): Reply {
    return (
      this.services.claimants.find((each) => each.claims(request))?.refuse?.(error, request) ?? problemReply(error)
    );
  }

  private async ownerOf(request: Request, context: Context): Promise<Service | undefined> {
    for (const service of this.services.owners) if (await service.owns(request, context)) return service;
    return undefined;
  }

  private contextOf({ parameters: { fr, rqi } = {} }: Request): Context {
    return {
      originator: typeof fr === 'string' ? fr : this.options.originator,
      requestId: typeof rqi === 'string' ? rqi : undefined,
    };
  }
}

export function problemReply(problem: BridgeError): Reply {
  return { status: FAILURE[problem.kind], problem };
}
