import { STATUS_CODES, type OutgoingHttpHeaders, type ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { BridgeError } from '../../base/error.js';
import { ETCH_TYPES } from '../../services/senml-service.js';
import type { Reply } from '../../services/service.js';
import { toHeaders } from '../../translators/onem2m/http-binding.js';

export function respond(response: ServerResponse, reply: Reply, requestId?: string): void {
  const content = contentOf(reply);
  const headers = headersOf(reply, content);
  if (reply.problem && requestId) headers['X-Request-Id'] = requestId;
  // TS-0009, clause 6.3.3: a oneM2M response has no Reason-Phrase.
  const phrase = reply.parameters ? '' : undefined;
  response.writeHead(reply.status.http, phrase, headers).end(content?.bytes);
  // A client may not read the reply until it has sent all of a body that was refused.
  if (!response.req.complete || response.req.readableLength > 0) response.req.resume();
}

/** For a connection that Node has given up reading as HTTP. The caller closes it. */
export function rawResponse(reply: Reply): Buffer {
  const content = contentOf(reply);
  const headers = Object.entries({ ...headersOf(reply, content), Connection: 'close' }).map(
    ([name, value]) => `${name}: ${String(value)}\r\n`,
  );
  const head = `HTTP/1.1 ${reply.status.http} ${STATUS_CODES[reply.status.http] ?? ''}\r\n${headers.join('')}\r\n`;
  return Buffer.concat([Buffer.from(head), content?.bytes ?? Buffer.alloc(0)]);
}

/** Refuses a request to switch protocols, and closes its connection. */
export function refuseOnSocket(socket: Duplex, refusal: Reply): void {
  socket.end(rawResponse(refusal), () => socket.destroy());
}

export function headersOf(
  { status: { http }, parameters, etag, allow, headers: given }: Reply,
  content: Reply['content'],
): OutgoingHttpHeaders {
  const headers: OutgoingHttpHeaders = parameters ? toHeaders(parameters) : {};
  if (content) {
    headers['Content-Type'] = content.type;
    headers.Vary = 'Accept';
  }
  if (etag) headers.ETag = `"${etag}"`;
  if (http !== 204 && http !== 304) headers['Content-Length'] = content?.bytes.length ?? 0;
  if (http === 401 && !given?.['www-authenticate']) headers['WWW-Authenticate'] = 'Bearer';
  if (http === 405 && allow) headers.Allow = allow.map((method) => (method === 'FETCH' ? 'QUERY' : method)).join(', ');
  if (http === 415 && allow?.includes('PATCH')) headers['Accept-Patch'] = ETCH_TYPES.join(', ');
  if ((http === 429 || http === 503) && !given?.['retry-after']) headers['Retry-After'] = 1;
  if (given?.['access-control-allow-origin']) headers.Vary = 'Accept, Origin';
  return Object.assign(headers, given);
}

export function contentOf({ status, content, problem }: Reply): Reply['content'] {
  return problem ? problemDetails(problem, status.http) : content;
}

/** RFC 9457. */
function problemDetails({ message, place }: BridgeError, status: number): Reply['content'] {
  const details = { title: STATUS_CODES[status], status, detail: message, record: place.record, field: place.field };
  return { type: 'application/problem+json', bytes: Buffer.from(JSON.stringify(details)) };
}
