import { STATUS_CODES, type OutgoingHttpHeaders, type ServerResponse } from 'node:http';
import type { BridgeError } from '../../base/error.js';
import { ETCH_TYPES } from '../../services/senml-service.js';
import type { Reply } from '../../services/service.js';
import { toHeaders } from '../../translators/onem2m/http-binding.js';

export function respond(response: ServerResponse, reply: Reply): void {
  const { status, parameters, etag, problem } = reply;
  const body = contentOf(reply);
  const headers: OutgoingHttpHeaders = parameters ? toHeaders(parameters) : {};
  if (body) Object.assign(headers, { 'Content-Type': body.type, Vary: 'Accept' });
  if (etag) headers.ETag = `"${etag}"`;
  if (status.http !== 204 && status.http !== 304) headers['Content-Length'] = body?.bytes.length ?? 0;
  if (status.http === 405) headers.Allow = problem ? 'GET, QUERY, POST, PATCH' : 'GET, PUT';
  if (problem?.kind === 'unsupported-type') headers['Accept-Patch'] = ETCH_TYPES.join(', ');
  response.writeHead(status.http, headers).end(body?.bytes);
  // A client may not read the reply until it has sent all of a body that was refused.
  if (!response.req.complete || response.req.readableLength > 0) response.req.resume();
}

export function contentOf({ status, content, problem }: Reply): Reply['content'] {
  return problem ? problemDetails(problem, status.http) : content;
}

/** RFC 9457. */
function problemDetails({ message, place }: BridgeError, status: number): Reply['content'] {
  const details = { title: STATUS_CODES[status], status, detail: message, record: place.record, field: place.field };
  return { type: 'application/problem+json', bytes: Buffer.from(JSON.stringify(details)) };
}
