import type { IncomingMessage } from 'node:http';
import { pickHeaders } from '../../base/headers.js';
import type { Reply } from '../../services/service.js';

export interface CorsOptions {
  /** The origins whose pages may use the bridge, or `*` for any. */
  readonly cors?: readonly string[];
}

const ANY_ORIGIN = '*';
const PREFLIGHT_SECONDS = 600;
/** A page sees only a few headers of a reply unless they are named. */
const EXPOSED = [
  ...['RSC', 'RI', 'RVI', 'OT', 'RST', 'EC', 'VSI', 'CTS', 'CTO', 'AS'].map((name) => `X-M2M-${name}`),
  ...['Content-Location', 'ETag', 'Allow', 'Accept-Patch', 'Retry-After', 'WWW-Authenticate', 'X-Request-Id'],
].join(', ');

export function isPreflight({ method, headers }: IncomingMessage): boolean {
  return method === 'OPTIONS' && headers.origin !== undefined && 'access-control-request-method' in headers;
}

/** How far the setting trusts a request's page. One that is `named` may also use the browser's credentials. */
export function trustIn({ headers: { origin } }: IncomingMessage, { cors }: CorsOptions): 'named' | 'any' | undefined {
  if (origin === undefined || !cors) return undefined;
  if (cors.includes(origin)) return 'named';
  return cors.includes(ANY_ORIGIN) ? 'any' : undefined;
}

/** The headers that let a page read the reply to its request, or undefined if the setting does not list its origin. */
export function corsHeaders(incoming: IncomingMessage, options: CorsOptions): Record<string, string> | undefined {
  const trust = trustIn(incoming, options);
  if (!trust) return undefined;
  const { origin = '', 'access-control-request-method': method = '' } = incoming.headers;
  const grant: Record<string, string> =
    trust === 'named'
      ? { 'access-control-allow-origin': origin, 'access-control-allow-credentials': 'true' }
      : { 'access-control-allow-origin': ANY_ORIGIN };
  if (!isPreflight(incoming)) return { ...grant, 'access-control-expose-headers': EXPOSED };
  return {
    ...grant,
    'access-control-allow-methods': method,
    'access-control-allow-headers': incoming.headers['access-control-request-headers'] ?? '',
    'access-control-max-age': String(PREFLIGHT_SECONDS),
  };
}

/** A reply with the setting's CORS headers in the place of a CSE's, if the setting lists the request's origin. */
export function withCors(reply: Reply, incoming: IncomingMessage, options: CorsOptions): Reply {
  const own = corsHeaders(incoming, options);
  return own ? { ...reply, headers: { ...pickHeaders(reply.headers ?? {}, /^(?!access-control-)/), ...own } } : reply;
}
