import type { IncomingMessage, ServerResponse } from 'node:http';
import { asBridgeError } from '../../base/error.js';
import type { LimitOptions } from '../../base/limits.js';
import { parseMediaType } from '../../formats/media-type.js';
import { splitTarget } from '../../formats/request-target.js';
import { PRIMITIVE_PATH } from '../../services/onem2m/primitive-service.js';
import type { Router } from '../../services/router.js';
import type { Request } from '../../services/service.js';
import { fromHeaders } from '../../translators/onem2m/http-binding.js';
import { HttpBody } from './body.js';
import { proxy, type ProxyTarget } from './proxy.js';
import { respond } from './respond.js';

/** A request listener for `node:http`, and with `next`, Express middleware. */
export type HttpHandler = (request: IncomingMessage, response: ServerResponse, next?: () => void) => void;

export interface HttpOptions extends LimitOptions {
  /** Where requests go that are not translated. Without it they go to `next`, if there is one. */
  readonly cse?: ProxyTarget;
  readonly onError: (error: unknown) => void;
}

const METHODS: Partial<Record<string, string>> = { HEAD: 'GET', QUERY: 'FETCH' };

/** Express costs several times what the rest of a small request does, so it serves only the bridge's own routes. */
export function createHttpHandler(router: Router, options: HttpOptions): HttpHandler {
  let ownRoutes: Promise<HttpHandler> | undefined;

  async function handle(incoming: IncomingMessage, response: ServerResponse, next?: () => void): Promise<void> {
    const request = requestOf(incoming, options, (options.cse ?? next) !== undefined);
    if (/^\/\.bridge(\/|$)/.test(request.target.path) && request.target.path !== PRIMITIVE_PATH) {
      ownRoutes ??= import('./own-routes.js').then(({ createOwnRoutes }) => createOwnRoutes());
      return (await ownRoutes)(incoming, response);
    }
    const reply = await router.serve(request);
    if (reply) return respond(response, reply);
    if (!options.cse) return next?.();
    await proxy(incoming, response, options.cse).catch((error: unknown) => {
      respond(response, router.refuse(asBridgeError(error), request));
    });
  }

  return (incoming, response, next) => {
    handle(incoming, response, next).catch((error: unknown) => {
      options.onError(error);
      response.destroy();
    });
  };
}

function requestOf(incoming: IncomingMessage, options: LimitOptions, canPass: boolean): Request {
  const { method = 'GET', url = '/', headers } = incoming;
  const contentType = headers['content-type'];
  return {
    method: METHODS[method] ?? method,
    target: splitTarget(url),
    contentType: contentType ? parseMediaType(contentType) : undefined,
    accept: headers.accept,
    parameters: fromHeaders(headers),
    body: new HttpBody(incoming, options),
    canPass,
  };
}
