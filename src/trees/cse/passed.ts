import { pipeline, Readable, Transform, type TransformCallback } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { merge } from '../../base/collections.js';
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

/** A larger body is not kept. The journal then reads from the CSE what it has set. */
const MOST_BUFFERED_BYTES = 65_536;

export function passPrimitive(
  journal: PassedRequests | undefined,
  destination: Destination,
  { op, pc }: RequestPrimitive,
  send: () => Promise<ResponsePrimitive>,
): Promise<ResponsePrimitive> {
  if (journal && op === OP.retrieve) return journal.read(merge(destination, { send }));
  if (!journal || op !== OP.update) return send();
  const values = (): ValueMap | undefined => attributesIn(pc);
  return journal.update({ ...destination, send, values, isSuccess: ({ rsc }) => isSuccess(rsc) });
}

export function passHttp(
  journal: PassedRequests | undefined,
  destination: Destination,
  request: RelayedRequest,
  relay: (request: RelayedRequest) => Promise<RelayedResponse>,
): Promise<RelayedResponse> {
  if (journal && request.method === 'GET') return journal.read(merge(destination, { send: () => relay(request) }));
  if (!journal || request.method !== 'PUT') return relay(request);
  const copying = request.body instanceof Readable ? new Copying(request.body) : undefined;
  let body = copying ?? request.body;
  return journal.update({
    ...destination,
    async receive() {
      if (body instanceof Readable && declaredLengthOf(request) <= MOST_BUFFERED_BYTES) body = await buffer(body);
    },
    send: () => relay({ ...request, body }),
    values() {
      const bytes = copying ? copying.bytes : body;
      try {
        return Buffer.isBuffer(bytes) ? attributesIn(decodeContent(bytes)) : undefined;
      } catch {
        // The CSE may still make sense of it.
        return undefined;
      }
    },
    isSuccess: ({ status }) => status < 300,
    discard: (reply) => Buffer.isBuffer(reply.body) || reply.body.destroy(),
  });
}

/** Passes a body on and keeps its bytes, as a patch of the resource may fail while they are on their way. */
class Copying extends Transform {
  private readonly chunks: Buffer[] = [];
  private size = 0;

  constructor(body: Readable) {
    super();
    // Whoever reads the copy learns of a failure.
    pipeline(body, this, () => undefined);
  }

  /** Undefined if they are too many. */
  get bytes(): Buffer | undefined {
    return this.size <= MOST_BUFFERED_BYTES ? Buffer.concat(this.chunks) : undefined;
  }

  override _transform(chunk: Buffer, _encoding: string, done: TransformCallback): void {
    if ((this.size += chunk.length) <= MOST_BUFFERED_BYTES) this.chunks.push(chunk);
    done(null, chunk);
  }
}

function attributesIn(content: unknown): ValueMap | undefined {
  const roots = isMap(content) ? Object.values(content) : [];
  return roots.length === 1 ? roots.find(isMap) : undefined;
}

function declaredLengthOf({ headers }: RelayedRequest): number {
  return Number(fieldIn(headers, 'content-length') ?? Infinity);
}
