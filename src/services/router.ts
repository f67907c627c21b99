import { setTimeout as sleep } from 'node:timers/promises';
import { endOfTurn } from '../base/concurrency.js';
import { asBridgeError, BridgeError, isKind } from '../base/error.js';
import { FAILURE, SUCCESS } from '../base/status.js';
import { GatewayRefusal } from '../base/upstream.js';
import { newOperation } from '../engine/operation.js';
import { preconditionFailed } from '../engine/snapshot.js';
import type { Context } from '../engine/tree.js';
import { refuseIfDeferred, refuseIfExpired } from '../translators/onem2m/schedule.js';
import type { MountContext } from '../trees/mount.js';
import { Gatekeeper, withoutOwnToken, type GatekeeperOptions } from './gatekeeper.js';
import { KeptReplies } from './kept-replies.js';
import { Observations } from './observations.js';
import type { Resources } from './resources.js';
import {
  ANY_TAG,
  isReply,
  isSafe,
  TO_HOST_APP,
  type Answered,
  type Owner,
  type Passage,
  type Reply,
  type Request,
  type Service,
} from './service.js';
import { HEALTH_PATH } from './status-service.js';
import { hasUpstreamHeaders, withUpstreamHeaders } from './upstream-headers.js';
import { Workload } from './workload.js';

export interface RouterOptions extends GatekeeperOptions {
  readonly onAnswer: (answered: Answered) => void;
  /** Hears of each failure that is the bridge's own fault. */
  readonly onError: (error: unknown, requestId?: string) => void;
}

export interface Services {
  /** Those that claim a request by its path. */
  readonly routes: readonly Service[];
  /** Those that claim it by its marks. */
  readonly protocols: readonly Service[];
  readonly owners: readonly Owner[];
}

export interface Outcome {
  /** Undefined for a request that is to be passed on. */
  readonly reply: Reply | undefined;
  /** The way to the CSE for such a request. Without it, the application that embeds the bridge gets the request. */
  readonly relay?: Passage['relay'];
  readonly context: Context;
  /** The transport calls it once, when it knows the status that it sends. */
  readonly answered: (status: number | string, reason?: string) => void;
}

/** Someone who was not let in. No principal has this name, so no rule allows anything. */
const STRANGER: Context = { principal: '' };
const POLL_MS = 10;

/** Lets a request in, and gives it to the first service that claims it, or else to the first that owns its resource. */
export class Router {
  private readonly gatekeeper: Gatekeeper;
  private readonly observations: Observations;
  private readonly workload: Workload;
  private readonly kept: KeptReplies;
  private inFlight = 0;
  private isClosing = false;

  constructor(
    private readonly services: Services,
    private readonly resources: Resources,
    private readonly options: RouterOptions,
  ) {
    this.gatekeeper = new Gatekeeper(options, resources.policy);
    this.kept = new KeptReplies(resources);
    this.workload = new Workload(options);
    this.observations = new Observations(
      { gatekeeper: this.gatekeeper, answer: this.answer.bind(this), refuse: this.refuse.bind(this) },
      options,
    );
  }

  get observers(): number {
    return this.observations.size;
  }

  /** Whether a service has a route of its own at the request's path. */
  hasRoute(request: Request): boolean {
    return this.services.routes.some((each) => each.claims(request));
  }

  /** Never rejects. */
  async serve(request: Request): Promise<Outcome> {
    const start = performance.now();
    let context = STRANGER;
    let answer;
    this.inFlight++;
    try {
      if (this.isClosing) throw new BridgeError('unavailable', 'the bridge is shutting down');
      context = this.gatekeeper.admit(request);
      const own = withoutOwnToken(request, context.principal);
      answer = await (own.observe && isSafe(own)
        ? this.observations.observe(own, context, own.observe)
        : this.read(own, context));
      // A POST that is answered with an entity tag was a Fetch.
      if (isReply(answer) && (isSafe(own) || answer.etag)) answer = this.conditional(answer, own);
    } catch (error) {
      answer = await this.turnAway(request, error);
    }
    if (isReply(answer) && hasUpstreamHeaders(answer, context))
      answer = await withUpstreamHeaders(answer, request, context, this.resources);
    this.inFlight--;

    const { id: requestId, method, target, caller, transport } = request;
    const { principal } = context;
    const answered: Outcome['answered'] = (status, reason) => {
      const ms = Math.round((performance.now() - start) * 100) / 100;
      this.options.onAnswer({
        requestId,
        transport,
        method,
        path: target.path,
        status,
        ms,
        caller,
        principal,
        reason,
      });
    };
    return isReply(answer)
      ? { reply: answer, context, answered }
      : { reply: undefined, relay: answer.relay, context, answered };
  }

  /** The refusal for a request that failed outside its service. */
  refuse(cause: unknown, request: Request, service = this.claimantOf(request)): Reply {
    const error = asBridgeError(cause);
    if (error.kind === 'internal') this.options.onError(cause, request.id);
    const reply = service?.refuse?.(error, request) ?? problemReply(error);
    const gateway = error instanceof GatewayRefusal ? error : undefined;
    const status = gateway ? { ...reply.status, http: gateway.status } : reply.status;
    return { ...reply, status, headers: gateway?.headers, reason: error.message, allow: service?.methods };
  }

  /** After the principals or their rules have changed. No earlier reply is used again, and each observer is let in anew. */
  judgeObserversAnew(): void {
    this.kept.clear();
    this.observations.judgeAnew();
  }

  /** Refuses new requests, ends the observations, and waits for the requests in flight. */
  async close(waitMs: number): Promise<void> {
    this.isClosing = true;
    this.observations.endAll();
    for (const deadline = Date.now() + waitMs; this.inFlight > 0 && Date.now() < deadline;) await sleep(POLL_MS);
    // A reply that is ready is written then.
    await endOfTurn();
  }

  private read(request: Request, context: Context): Reply | Promise<Reply | Passage> {
    const service = this.claimantOf(request);
    if (!service?.isRepeatable?.(request)) return this.answer(request, context, service);
    return this.kept.answer(request, context, (own) => this.answer(request, own, service));
  }

  /** Health and preflights are for anyone, and an application that hosts the bridge guards its own routes. */
  private async turnAway(request: Request, error: unknown): Promise<Reply | Passage> {
    const isOpen = request.target.path === HEALTH_PATH || request.preflight !== undefined;
    if (isOpen && isKind(error, 'unauthenticated')) return this.answer(request, STRANGER);
    const isForHostApp =
      request.hasHostApp && isKind(error, 'unauthenticated', 'denied') && (await this.hostAppServes(request));
    return isForHostApp ? TO_HOST_APP : this.refuse(error, request);
  }

  private async hostAppServes(request: Request): Promise<boolean> {
    const context = newOperation(STRANGER);
    const passage = await this.resources.passageFor(request, context).catch(() => undefined);
    return passage === TO_HOST_APP && (await this.answer(request, context)) === TO_HOST_APP;
  }

  private answer(
    request: Request,
    context: MountContext,
    claimant = this.claimantOf(request),
  ): Promise<Reply | Passage> {
    if (request.body.isEmpty) return this.dispatch(request, context, claimant);
    return this.workload.run(
      request,
      (admitted, waitForPeers) => this.dispatch(admitted, { ...context, waitForPeers }, claimant),
      context.envelope?.schedule,
    );
  }

  private async dispatch(request: Request, context: MountContext, claimant?: Service): Promise<Reply | Passage> {
    let service = claimant;
    try {
      refuseIfExpired(context.envelope?.schedule);
      if (!service?.passesTimesOn) refuseIfDeferred(context.envelope?.schedule);
      service ??= await this.ownerOf(request, context);
      return (await service?.serve(request, context)) ?? TO_HOST_APP;
    } catch (error) {
      return this.refuse(error, request, service);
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
    const claims = (service: Service): boolean => service.claims(request);
    return this.services.routes.find(claims) ?? this.services.protocols.find(claims);
  }

  private async ownerOf(request: Request, context: Context): Promise<Service | undefined> {
    for (const service of this.services.owners) if (await service.owns(request, context)) return service;
    return undefined;
  }
}

export function problemReply(problem: BridgeError): Reply {
  return { status: FAILURE[problem.kind], problem };
}
