import { asBridgeError, type BridgeError } from '../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../base/limits.js';
import { FAILURE, SUCCESS } from '../base/status.js';
import { sameValue } from '../base/value.js';
import { preconditionFailed } from '../engine/snapshot.js';
import type { Context } from '../engine/tree.js';
import { follow } from '../engine/watch.js';
import { ANY_TAG, isSafe, type Owner, type Reply, type Request, type Service } from './service.js';

export interface RouterOptions extends LimitOptions {
  /** For a translated request that names none. */
  readonly originator?: string;
  /** Hears of each failure that is the bridge's own fault. */
  readonly onError: (error: unknown) => void;
}

/** Gives a request to the first service that claims it, or else to the first that owns its resource. */
export class Router {
  private observers = 0;

  constructor(
    private readonly services: { readonly claimants: readonly Service[]; readonly owners: readonly Owner[] },
    private readonly options: RouterOptions,
  ) {}

  /** Never rejects. Resolves to undefined for a request that is to be passed on. */
  async serve(request: Request): Promise<Reply | undefined> {
    const context = this.contextOf(request);
    const { observe } = request;
    const reply =
      observe && isSafe(request) ? await this.observe(request, context, observe) : await this.answer(request, context);
    return reply && isSafe(request) ? this.conditional(reply, request) : reply;
  }

  /** The refusal for a request that failed outside its service. */
  refuse(cause: unknown, request: Request, service = this.claimantOf(request)): Reply {
    const error = asBridgeError(cause);
    if (error.kind === 'internal') this.options.onError(cause);
    return service?.refuse?.(error, request) ?? problemReply(error);
  }

  private async answer(request: Request, context: Context): Promise<Reply | undefined> {
    let service = this.claimantOf(request);
    try {
      service ??= await this.ownerOf(request, context);
      return await service?.serve(request, context);
    } catch (error) {
      return this.refuse(error, request, service);
    }
  }

  /** An observation is the same request, answered again whenever something that it read has changed. */
  private async observe(request: Request, context: Context, signal: AbortSignal): Promise<Reply | undefined> {
    const limit = limitOf(this.options, 'observers');
    if (this.observers >= limit) return this.refuse(overLimit('the bridge', 'observers', limit), request);
    if (!signal.aborted) this.observers++;
    signal.addEventListener('abort', () => this.observers--, { once: true });

    const replies = follow((watch) => this.answer(request, { ...context, watch }), isSameReply, signal);
    const { value: first } = await replies.next();
    if (first && goesOn(first)) return { ...first, updates: this.updates(replies, request) };
    await replies.return();
    return first ?? undefined;
  }

  private async *updates(replies: AsyncIterable<Reply | undefined>, request: Request): AsyncIterable<Reply> {
    try {
      for await (const reply of replies) {
        if (reply) yield reply;
        if (!reply || !goesOn(reply)) return;
      }
    } catch (error) {
      yield this.refuse(error, request);
    }
  }

  /** RFC 9110, section 13.2.2, for a request that has changed nothing. */
  private conditional(reply: Reply, request: Request): Reply {
    const { match = [], noneMatch = [] } = request.conditions ?? {};
    const matches = (tag: string): boolean => tag === ANY_TAG || tag === reply.etag;
    if (reply.status.http !== SUCCESS.content.http) return reply;
    if (match.length > 0 && !match.some(matches)) return this.refuse(preconditionFailed(), request);
    return reply.etag && noneMatch.some(matches) ? { ...reply, status: SUCCESS.valid, content: undefined } : reply;
  }

  private claimantOf(request: Request): Service | undefined {
    return this.services.claimants.find((each) => each.claims(request));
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

function goesOn({ status, isObservable = true }: Reply): boolean {
  return isObservable && status.http === SUCCESS.content.http;
}

function isSameReply(a: Reply | undefined, b: Reply | undefined): boolean {
  return (
    a?.status.coap === b?.status.coap &&
    a?.isObservable === b?.isObservable &&
    sameValue(a?.content?.bytes, b?.content?.bytes)
  );
}
