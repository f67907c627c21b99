import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { BridgeError } from '../../base/error.js';
import type { Outcome, Router } from '../../services/router.js';
import { isSafe, type Reply, type Request } from '../../services/service.js';
import { isPollingChannel } from '../../translators/onem2m/schedule.js';
import { HttpBody } from './body.js';
import { Buffers } from './buffers.js';
import { corsHeaders, withCors, type CorsOptions } from './cors.js';
import { acceptsEvents, eventDataType, streamEvents } from './event-stream.js';
import { noticeLateLeaving, noticeLeaving, noticeLeavingEarly } from './half-close.js';
import type { NotificationOptions } from './notifications.js';
import { Outbox } from './outbox.js';
import { proxy } from './proxy.js';
import { isForgedByPage, isVisitToRoot, requestOf } from './request.js';
import { respond } from './respond.js';

/** A request listener for `node:http`, and with `next`, Express middleware. */
export type HttpHandler = (request: IncomingMessage, response: ServerResponse, next?: () => void) => void;

export interface HttpOptions extends NotificationOptions, CorsOptions {
  readonly onError: (error: unknown) => void;
}

export function createHttpHandler(router: Router, options: HttpOptions): HttpHandler {
  const front = new HttpFront(router, options);
  return (incoming, response, next) => {
    front.handle(incoming, response, next).catch((error: unknown) => front.fail(error, response));
  };
}

class HttpFront {
  private readonly buffers: Buffers;
  private readonly outbox = new Outbox((error, response) => this.fail(error, response));
  /** Express costs several times what the rest of a small request does, so it serves only what no service does. */
  private ownRoutes: Promise<HttpHandler> | undefined;

  constructor(
    private readonly router: Router,
    private readonly options: HttpOptions,
  ) {
    this.buffers = new Buffers(options);
  }

  async handle(incoming: IncomingMessage, response: ServerResponse, next?: () => void): Promise<void> {
    const { router, options } = this;
    // One packet can hold a thousand pipelined requests. Each waits until its reply can be sent.
    if (response.socket === null) await once(response, 'socket');
    const body = new HttpBody(incoming, options, (bytes) => this.buffers.hold(bytes, response));
    const request = requestOf(incoming, body, next !== undefined, options);
    const isOwn = /^\/\.bridge(\/|$)/.test(request.target.path) && !router.hasRoute(request);
    if (isOwn || isVisitToRoot(incoming, request)) {
      this.ownRoutes ??= import('./own-routes.js').then(({ createOwnRoutes }) => createOwnRoutes(options));
      return (await this.ownRoutes)(incoming, response);
    }
    if (isForgedByPage(incoming, request, options)) {
      return respond(
        response,
        router.refuse(new BridgeError('denied', 'a page of another site may not send this'), request),
      );
    }
    if (incoming.method !== 'HEAD' && isSafe(request) && acceptsEvents(request.accept))
      return this.observe(request, response, next);

    // A poll that no one waits for would swallow a message. A large read would be wasted, but a client that shuts its
    // side together with its request is waiting.
    if (request.method === 'GET' && isPollingChannel(request.target.path)) noticeLeavingEarly(response);
    else if (mayReadMany(request)) noticeLateLeaving(response);
    const outcome = await router.serve(request);
    if (outcome.reply) this.send(outcome.reply, request, response, outcome);
    else await this.pass(request, response, outcome, next);
  }

  fail(error: unknown, response: ServerResponse): void {
    this.options.onError(error);
    response.destroy();
  }

  private send(given: Reply, request: Request, response: ServerResponse, { answered }: Outcome): void {
    let reply = given;
    try {
      // Whoever has changed something must learn of it, whatever that takes.
      if (isSafe(request)) this.buffers.holdReply(reply, response);
    } catch (error) {
      reply = this.router.refuse(error, request);
    }
    this.outbox.add(response, () => {
      if (!response.writableEnded) respond(response, withCors(reply, response.req, this.options), request.id);
      answered(reply.status.http, reply.reason);
    });
  }

  private async pass(request: Request, response: ServerResponse, outcome: Outcome, next?: () => void): Promise<void> {
    const { relay, context, answered } = outcome;
    if (!relay) return next?.();
    try {
      await proxy(response, {
        relay,
        request,
        context,
        cors: corsHeaders(response.req, this.options),
        outbox: this.outbox,
        onStatus: answered,
      });
    } catch (error) {
      this.send(this.router.refuse(error, request), request, response, outcome);
    }
  }

  private async observe(asked: Request, response: ServerResponse, next?: () => void): Promise<void> {
    const closed = new AbortController();
    response.once('close', () => closed.abort());
    const accept = eventDataType(asked.accept ?? '', asked.target);
    const request = {
      ...asked,
      accept,
      conditions: undefined,
      observe: closed.signal,
      canRelay: false,
      hasHostApp: false,
    };
    const outcome = await this.router.serve(request);
    const status = outcome.reply?.status.http;
    // An application that hosts the bridge may have event streams of its own.
    if (!outcome.reply || (next && request.method === 'GET' && status === 404)) return next?.();
    if (status !== 200) return this.send(outcome.reply, request, response, outcome);
    const hold = this.buffers.forStream(response);
    const admit = (reply: Reply): Reply => {
      try {
        hold(reply);
        return reply;
      } catch (error) {
        return this.router.refuse(error, request);
      }
    };
    const first = admit(outcome.reply);
    if (first !== outcome.reply) return this.send(first, request, response, outcome);
    outcome.answered(status);
    const { headers = {} } = withCors(first, response.req, this.options);
    for (const [name, value = ''] of Object.entries(headers)) response.setHeader(name, value);
    const streaming = streamEvents(response, first, closed.signal, admit);
    noticeLeaving(response, () => response.write(':\n\n'));
    await streaming;
  }
}

function mayReadMany({ method, target }: Request): boolean {
  return method === 'FETCH' || (method === 'GET' && target.query.some(([key]) => key === 'lvl'));
}
