import type { IncomingMessage, ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { endToEndTest, fieldIn, hopHeaders, keepFields, namesOriginator } from '../../base/headers.js';
import { asBuffer } from '../../base/value.js';
import { originForm } from '../../formats/request-target.js';
import type { Context, Passage, Request } from '../../services/service.js';
import { bodyToPass } from './body.js';
import type { Outbox } from './outbox.js';

export interface Proxying {
  readonly relay: NonNullable<Passage['relay']>;
  readonly request: Request;
  readonly context: Context;
  /** The bridge's own CORS headers, for a reply that has none. */
  readonly cors?: Readonly<Record<string, string>>;
  readonly outbox: Outbox;
  readonly onStatus: (status: number) => void;
}

/** These no longer describe a body that a parser ahead of the bridge has read. */
const UNDONE_BY_PARSING = ['content-length', 'content-encoding'];

/** Streams a request to the CSE and its reply back, both unchanged. Rejects only while nothing has been sent. */
export async function proxy(response: ServerResponse, proxying: Proxying): Promise<void> {
  const { req: incoming } = response;
  const { request, cors } = proxying;
  const headers = headersFor(incoming, proxying, incoming.readableEnded ? UNDONE_BY_PARSING : []);
  // A GET may have to be sent twice, and its body has been searched for an attribute list already.
  const isRead = request.method === 'GET' && !request.body.isEmpty;
  const body = isRead ? asBuffer(await request.body.read()) : bodyToPass(incoming);
  let reply;
  try {
    reply = await proxying.relay({
      method: incoming.method ?? 'GET',
      target: originForm(incoming.url ?? '/'),
      headers,
      body,
      onAbandoned: (listener) => response.on('close', () => response.writableFinished || listener()),
    });
  } catch (error) {
    // It may have been refused unread, and the client may not read the refusal until it has sent all.
    if (body instanceof Readable) body.destroy();
    throw error;
  }
  proxying.onStatus(reply.status);
  const returned = keepFields(reply.headers, endToEndTest(fieldIn(reply.headers, 'connection')));
  if (cors && fieldIn(returned, 'access-control-allow-origin') === undefined)
    returned.push(...Object.entries(cors).flat(), 'Vary', 'Origin');
  response.writeHead(reply.status, returned);
  const { body: content } = reply;
  if (Buffer.isBuffer(content)) return proxying.outbox.add(response, () => response.end(content));
  // A failure midway destroys both streams, which is all that the client can still be told.
  await pipeline(content, response).catch(() => undefined);
}

/** A principal's request goes with its own originator, and without the token that it showed to the bridge. */
function headersFor(incoming: IncomingMessage, { context, request }: Proxying, stale: readonly string[]): string[] {
  const isPrincipal = context.principal !== undefined;
  const isTokenOurs = isPrincipal && request.credentials?.token !== undefined;
  const hop = hopHeaders(incoming.headers, request.caller);
  const isReplaced = (name: string): boolean =>
    Object.hasOwn(hop, name) ||
    stale.includes(name) ||
    (isPrincipal && namesOriginator(name)) ||
    (isTokenOurs && name === 'authorization');
  const isEndToEnd = endToEndTest(incoming.headers.connection);
  const headers = keepFields(incoming.rawHeaders, (name) => isEndToEnd(name) && !isReplaced(name));
  if (isPrincipal && context.originator !== undefined) headers.push('X-M2M-Origin', context.originator);
  headers.push('Via', hop.via, 'X-Forwarded-For', hop['x-forwarded-for']);
  return headers;
}
