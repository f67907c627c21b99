import { buffer } from 'node:stream/consumers';
import { fieldIn } from '../../base/headers.js';
import { isMap, type ValueMap } from '../../base/value.js';
import type { Passed, PassedRequests } from '../../transactions/passed-requests.js';
import { decodeContent } from '../../translators/onem2m/content.js';
import { OP, type RequestPrimitive, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { isSuccess } from '../../translators/onem2m/status.js';
import type { RelayedRequest, RelayedResponse } from '../mount.js';

// What the journal must know of the requests that go to a CSE as they came. A CREATE or a DELETE is nothing to it: an
// undo removes only instances with the bridge's own names, and restores nothing in a resource that has gone.

type Destination = Omit<Passed<unknown>, 'send'>;

/** A larger body stays a stream. The journal then reads from the CSE what it has set. */
const MOST_BUFFERED_BYTES = 65_536;

export function passPrimitive(
  journal: PassedRequests | undefined,
  destination: Destination,
  { op, pc }: RequestPrimitive,
  send: () => Promise<ResponsePrimitive>,
): Promise<ResponsePrimitive> {
  if (journal && op === OP.retrieve) return journal.read({ ...destination, send });
  if (!journal || op !== OP.update) return send();
  const values = (): Promise<ValueMap | undefined> => Promise.resolve(attributesIn(pc));
  return journal.update({ ...destination, send, values, isSuccess: ({ rsc }) => isSuccess(rsc) });
}

export function passHttp(
  journal: PassedRequests | undefined,
  destination: Destination,
  request: RelayedRequest,
  relay: (request: RelayedRequest) => Promise<RelayedResponse>,
): Promise<RelayedResponse> {
  if (journal && request.method === 'GET') return journal.read({ ...destination, send: () => relay(request) });
  if (!journal || request.method !== 'PUT') return relay(request);
  let { body } = request;
  return journal.update({
    ...destination,
    send: () => relay({ ...request, body }),
    async values() {
      if (body && !Buffer.isBuffer(body) && declaredLengthOf(request) <= MOST_BUFFERED_BYTES) body = await buffer(body);
      try {
        return Buffer.isBuffer(body) ? attributesIn(decodeContent(body)) : undefined;
      } catch {
        // The CSE may still make sense of it.
        return undefined;
      }
    },
    isSuccess: ({ status }) => status < 300,
    discard: (reply) => Buffer.isBuffer(reply.body) || reply.body.destroy(),
  });
}

function attributesIn(content: unknown): ValueMap | undefined {
  const roots = isMap(content) ? Object.values(content) : [];
  return roots.length === 1 ? roots.find(isMap) : undefined;
}

function declaredLengthOf({ headers }: RelayedRequest): number {
  return Number(fieldIn(headers, 'content-length') ?? Infinity);
}
