import type { IncomingMessage, ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import type { Dispatcher } from 'undici';
import { limitOf, type LimitOptions } from '../../base/limits.js';
import { upstreamFailure } from '../../base/upstream.js';
import { originForm } from '../../formats/request-target.js';
import type { Context, Credentials } from '../../services/service.js';
import { bodyToPass } from './body.js';

export interface ProxyTarget extends LimitOptions {
  readonly dispatcher: Dispatcher;
  readonly pathPrefix: string;
  /** What messages call it. */
  readonly label: string;
  /** The Authorization header for a request that has none of its own. */
  readonly authorization?: string;
  /** Counts an exchange among those that wait for the CSE, or refuses it. */
  queue<T>(exchange: () => Promise<T>): Promise<T>;
  /** Runs each exchange that may change something. */
  write<T>(exchange: () => Promise<T>): Promise<T>;
}

export interface Passage {
  readonly context: Context;
  readonly credentials?: Credentials;
  readonly onStatus: (status: number) => void;
}

/** RFC 9110, section 7.6.1, and the two that the next hop's client writes or has answered itself. */
const HOP_BY_HOP = [
  'connection',
  'keep-alive',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
  'host',
  'expect',
];
/** These no longer describe a body that a parser ahead of the bridge has read. */
const UNDONE_BY_PARSER = ['content-length', 'content-encoding'];
/** RFC 9110, section 9.2.1. */
const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS'];
/** A RETRIEVE of a polling channel waits until there is something to deliver. */
const LONG_POLL = /\/pcu(\?|$)/;

/** Streams a request to the CSE and its reply back, both unchanged. Rejects only while nothing has been sent. */
export async function proxy(
  request: IncomingMessage,
  response: ServerResponse,
  target: ProxyTarget,
  passage: Passage,
): Promise<void> {
  const path = target.pathPrefix + originForm(request.url ?? '/');
  const timeout = limitOf(target, 'upstreamTimeoutMs');
  const gone = new AbortController();
  response.once('close', () => {
    if (!response.writableFinished) gone.abort();
  });
  const body = bodyToPass(request);
  const { method = 'GET' } = request;
  const isSafe = SAFE_METHODS.includes(method);
  const exchange = (): Promise<Dispatcher.ResponseData> =>
    target.dispatcher.request({
      method,
      path,
      headers: headersFor(request, target, passage, Buffer.isBuffer(body) ? UNDONE_BY_PARSER : []),
      body,
      headersTimeout: isSafe && LONG_POLL.test(path) ? 0 : timeout,
      bodyTimeout: timeout,
      responseHeaders: 'raw',
      // The CSE goes on with a write whose client has left, and only the reply tells when that is over.
      signal: isSafe ? gone.signal : undefined,
    });
  let reply;
  try {
    reply = await target.queue(isSafe ? exchange : () => target.write(exchange));
  } catch (cause) {
    throw upstreamFailure(target.label, cause, target);
  }
  passage.onStatus(reply.statusCode);
  response.writeHead(reply.statusCode, endToEnd(reply.headers as unknown as string[]));
  // A failure midway destroys both streams, which is all that the client can still be told.
  await pipeline(reply.body, response).catch(() => undefined);
}

/** A principal's request goes with its own originator, and without the token that it showed to the bridge. */
function headersFor(
  request: IncomingMessage,
  target: ProxyTarget,
  { context, credentials }: Passage,
  stale: readonly string[],
): string[] {
  const isPrincipal = context.principal !== undefined;
  const isTokenOurs = isPrincipal && credentials?.token !== undefined;
  const headers = endToEnd(request.rawHeaders, [
    ...stale,
    ...(isPrincipal ? ['x-m2m-origin'] : []),
    ...(isTokenOurs ? ['authorization'] : []),
  ]);
  if (isPrincipal && context.originator !== undefined) headers.push('X-M2M-Origin', context.originator);
  const hasAuthorization = request.headers.authorization !== undefined && !isTokenOurs;
  if (target.authorization !== undefined && !hasAuthorization) headers.push('Authorization', target.authorization);
  return headers;
}

/** Takes and returns names and values in turn, so that their case, order and repetition stay. */
function endToEnd(raw: readonly string[], stale: readonly string[] = []): string[] {
  const pairs = raw.flatMap((name, index) => (index % 2 === 0 ? [[name, raw[index + 1] ?? ''] as const] : []));
  const listed = pairs
    .filter(([name]) => name.toLowerCase() === 'connection')
    .flatMap(([, value]) => value.toLowerCase().split(/\s*,\s*/));
  const dropped = new Set([...HOP_BY_HOP, ...listed, ...stale]);
  return pairs.filter(([name]) => !dropped.has(name.toLowerCase())).flat();
}
