import type { IncomingMessage } from 'node:http';
import { parseMediaType } from '../../formats/media-type.js';
import { splitTarget } from '../../formats/request-target.js';
import { PRIMITIVE_PATH } from '../../services/onem2m/primitive-service.js';
import { requestIdOf, type Body, type Request } from '../../services/service.js';
import { fromHeaders } from '../../translators/onem2m/http-binding.js';
import { isPreflight, trustIn, type CorsOptions } from './cors.js';
import { credentialsOf } from './credentials.js';
import { acceptsEvents } from './event-stream.js';

const METHODS = new Map([
  ['HEAD', 'GET'],
  ['QUERY', 'FETCH'],
]);

export function requestOf(incoming: IncomingMessage, body: Body, hasHostApp: boolean, options: CorsOptions): Request {
  const { method = 'GET', url = '/', headers } = incoming;
  const contentType = headers['content-type'] ? parseMediaType(headers['content-type']) : undefined;
  // A POST of an ordinary pack holds readings, unless it asks for updates, as one of LwM2M's Fetch Packs may.
  const packType = acceptsEvents(headers.accept) ? 'application/senml' : 'application/senml-etch';
  const isFetch = method === 'POST' && contentType?.type.startsWith(packType);
  return {
    transport: 'http',
    id: requestIdOf(headers['x-m2m-ri'] ?? headers['x-request-id']),
    caller: incoming.socket.remoteAddress ?? '',
    credentials: credentialsOf(incoming),
    method: isFetch ? 'FETCH' : (METHODS.get(method) ?? method),
    target: splitTarget(url),
    contentType,
    accept: headers.accept,
    parameters: fromHeaders(headers),
    headers,
    preflight: isPreflight(incoming) ? { isListed: trustIn(incoming, options) !== undefined } : undefined,
    // Only If-None-Match compares weakly (RFC 9110, section 8.8.3.2).
    conditions: {
      match: tagsIn(headers['if-match']),
      noneMatch: tagsIn(headers['if-none-match']?.replaceAll('W/', '')),
    },
    body,
    canRelay: true,
    hasHostApp,
    isAbandoned: () => incoming.socket.destroyed,
  };
}

/**
 * A browser lets any page POST to any site. That must not reach the route that reads whatever it is sent, nor borrow
 * the client certificate that the browser adds by itself, unless the setting `cors` trusts the page that far.
 */
export function isForgedByPage(
  incoming: IncomingMessage,
  { target, credentials }: Request,
  options: CorsOptions,
): boolean {
  const { method, headers } = incoming;
  if (method !== 'POST' || !['cross-site', 'same-site'].includes(String(headers['sec-fetch-site']))) return false;
  const trust = trustIn(incoming, options);
  return credentials?.certificate === undefined ? target.path === PRIMITIVE_PATH && !trust : trust !== 'named';
}

/**
 * Whether a person has opened the bridge's own root in a browser. Browsers send `Sec-Fetch-Mode` only to HTTPS and to
 * loopback, and `Upgrade-Insecure-Requests` with every navigation. `Accept` would not do: Java's default has HTML too.
 */
export function isVisitToRoot({ url, method, headers }: IncomingMessage, { hasHostApp }: Request): boolean {
  if (url !== '/' || method !== 'GET' || hasHostApp || !headers.accept?.includes('text/html')) return false;
  const mode = headers['sec-fetch-mode'];
  return mode === undefined ? headers['upgrade-insecure-requests'] === '1' : mode === 'navigate';
}

function tagsIn(header: string | undefined): string[] | undefined {
  return header?.split(',').map((tag) => tag.trim().replace(/^"(\w+)"$/, '$1'));
}
