import type { IncomingMessage, ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { originForm } from '../../formats/request-target.js';
import type { Context, Credentials, Passage } from '../../services/service.js';
import { bodyToPass } from './body.js';

export interface Proxying {
  readonly relay: NonNullable<Passage['relay']>;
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
/** Streams a request to the CSE and its reply back, both unchanged. Rejects only while nothing has been sent. */
export async function proxy(request: IncomingMessage, response: ServerResponse, proxying: Proxying): Promise<void> {
  const gone = new AbortController();
  response.once('close', () => {
    if (!response.writableFinished) gone.abort();
  });
  const body = bodyToPass(request);
  const reply = await proxying.relay({
    method: request.method ?? 'GET',
    target: originForm(request.url ?? '/'),
    headers: headersFor(request, proxying, Buffer.isBuffer(body) ? UNDONE_BY_PARSER : []),
    body,
    signal: gone.signal,
  });
  proxying.onStatus(reply.status);
  response.writeHead(reply.status, endToEnd(reply.headers));
  // A failure midway destroys both streams, which is all that the client can still be told.
  await pipeline(reply.body, response).catch(() => undefined);
}

/** A principal's request goes with its own originator, and without the token that it showed to the bridge. */
function headersFor(request: IncomingMessage, { context, credentials }: Proxying, stale: readonly string[]): string[] {
  const isPrincipal = context.principal !== undefined;
  const isTokenOurs = isPrincipal && credentials?.token !== undefined;
  const headers = endToEnd(request.rawHeaders, [
    ...stale,
    ...(isPrincipal ? ['x-m2m-origin'] : []),
    ...(isTokenOurs ? ['authorization'] : []),
  ]);
  if (isPrincipal && context.originator !== undefined) headers.push('X-M2M-Origin', context.originator);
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
