import type { IncomingMessage, ServerResponse } from 'node:http';
import { isExplorerRoute } from '../../services/explorer/explorer-service.js';
import { PRIMITIVE_PATH } from '../../services/onem2m/primitive-service.js';
import type { Router } from '../../services/router.js';
import { isSafe, type Request } from '../../services/service.js';
import { acceptsEvents, eventDataType, streamEvents } from './event-stream.js';
import type { NotificationOptions } from './notifications.js';
import { proxy, type ProxyTarget } from './proxy.js';
import { requestOf } from './request.js';
import { respond } from './respond.js';

/** A request listener for `node:http`, and with `next`, Express middleware. */
export type HttpHandler = (request: IncomingMessage, response: ServerResponse, next?: () => void) => void;

export interface HttpOptions extends NotificationOptions {
  /** Where requests go that are not translated. Without it they go to `next`, if there is one. */
  readonly cse?: ProxyTarget;
  /** The report for the health route. */
  readonly health: () => Promise<object>;
  readonly onError: (error: unknown) => void;
}

/** Express costs several times what the rest of a small request does, so it serves only the bridge's own routes. */
export function createHttpHandler(router: Router, options: HttpOptions): HttpHandler {
  let ownRoutes: Promise<HttpHandler> | undefined;

  async function handle(incoming: IncomingMessage, response: ServerResponse, next?: () => void): Promise<void> {
    const request = requestOf(incoming, options, (options.cse ?? next) !== undefined);
    if (
      /^\/\.bridge(\/|$)/.test(request.target.path) &&
      request.target.path !== PRIMITIVE_PATH &&
      !isExplorerRoute(request)
    ) {
      ownRoutes ??= import('./own-routes.js').then(({ createOwnRoutes }) => createOwnRoutes(options.health, options));
      return (await ownRoutes)(incoming, response);
    }
    const isLive = incoming.method !== 'HEAD' && isSafe(request) && acceptsEvents(request.accept);
    if (isLive) return observe(router, request, response, next);
    const reply = await router.serve(request);
    if (reply) return respond(response, reply);
    if (!options.cse) return next?.();
    await proxy(incoming, response, options.cse).catch((error: unknown) => {
      respond(response, router.refuse(error, request));
    });
  }

  return (incoming, response, next) => {
    handle(incoming, response, next).catch((error: unknown) => {
      options.onError(error);
      response.destroy();
    });
  };
}

async function observe(router: Router, request: Request, response: ServerResponse, next?: () => void): Promise<void> {
  const closed = new AbortController();
  response.once('close', () => closed.abort());
  const accept = eventDataType(request.accept ?? '', request.target);
  const reply = await router.serve({
    ...request,
    accept,
    conditions: undefined,
    observe: closed.signal,
    canPass: false,
  });
  if (reply?.status.http === 200) await streamEvents(response, reply, closed.signal);
  // An application that hosts the bridge may have event streams of its own.
  else if (next && reply?.status.http === 404 && request.method === 'GET') next();
  else if (reply) respond(response, reply);
}
