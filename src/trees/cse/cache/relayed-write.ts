import type { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { BridgeError } from '../../../base/error.js';
import { fieldIn, keepFields } from '../../../base/headers.js';
import type { ValueMap } from '../../../base/value.js';
import { splitTarget } from '../../../formats/request-target.js';
import { toOfUrlPath } from '../../../translators/onem2m/address.js';
import { decodeContent } from '../../../translators/onem2m/content.js';
import { OP } from '../../../translators/onem2m/primitive.js';
import type { RelayedRequest, RelayedResponse } from '../../mount.js';
import type { Write } from './effects.js';

/** A larger body stays a stream, and then its UPDATE may change anything. */
const MOST_READ_BYTES = 16_384;
/** These make some servers perform another request than the method, the path and the Content-Type say, or do so later. */
const OTHERWISE = /^x-((http-)?method(-override)?|(original|rewrite)-url|m2m-(nm|ty|prpi|rtu))$|^content-encoding$/;

/** What a request that passes through asks for, if the bridge can be sure of that, and the request with its body intact. */
export async function readWrite(request: RelayedRequest): Promise<{ request: RelayedRequest; write?: Write }> {
  const { method, headers } = request;
  const { path, query, fragment } = splitTarget(request.target);
  const isPlain = query.every(([key]) => key === 'rcn') && fragment === undefined && !path.includes('%');
  if (!isPlain || keepFields(headers, (name) => OTHERWISE.test(name.replaceAll('_', '-'))).length > 0)
    return { request };
  const to = toOfUrlPath(path, 'binding');
  if (method === 'DELETE') return { request, write: { op: OP.delete, to } };
  if (method === 'POST') {
    const [, ty] = /^[^;,]*; *ty=(\d+)(; *charset=[\w-]+)?$/.exec(fieldIn(headers, 'content-type') ?? '') ?? [];
    return { request, write: ty === undefined ? undefined : { op: OP.create, to, ty: Number(ty) } };
  }
  if (method !== 'PUT' || !(Number(fieldIn(headers, 'content-length')) <= MOST_READ_BYTES)) return { request };
  const body = request.body && (await bytesOf(request.body));
  return { request: { ...request, body }, write: { op: OP.update, to, pc: contentIn(body) } };
}

async function bytesOf(body: Readable | Buffer): Promise<Buffer> {
  try {
    return Buffer.isBuffer(body) ? body : await buffer(body);
  } catch (cause) {
    throw new BridgeError('malformed', 'the connection closed before the body was complete', { cause });
  }
}

/** The content of a body that has arrived whole, if it is small and can be read. */
export function contentIn(body: RelayedResponse['body'] | undefined): ValueMap | undefined {
  try {
    return Buffer.isBuffer(body) && body.length > 0 && body.length <= MOST_READ_BYTES ? decodeContent(body) : undefined;
  } catch {
    return undefined;
  }
}
