import { fieldIn, keepFields, pickHeaders } from '../../base/headers.js';
import { limitOf } from '../../base/limits.js';
import { asBuffer, sameValue, type ValueMap } from '../../base/value.js';
import { formatOf, parseMediaType } from '../../formats/media-type.js';
import { FAN_OUT_POINT, parseAddress } from '../../translators/onem2m/address.js';
import { decodeContent, encodeContent } from '../../translators/onem2m/content.js';
import { toHeaders } from '../../translators/onem2m/http-binding.js';
import { partialRetrieveOf } from '../../translators/onem2m/partial-retrieve.js';
import { OP, type RequestPrimitive } from '../../translators/onem2m/primitive.js';
import { RSC } from '../../translators/onem2m/status.js';
import {
  chunksOf,
  type CseMount,
  type MountContext,
  type RelayedRequest,
  type RelayedResponse,
} from '../../trees/mount.js';
import type { Resources } from '../resources.js';
import type { Passage, Request } from '../service.js';
import { isUnambiguous, judgedQuery, spellsOut } from './unambiguous.js';
import { UpstreamGuard } from './upstream-guard.js';

/** The envelope leaves these out, as they are about the caller's own message. That is what goes on here. */
const OF_THE_MESSAGE = /^(accept|if-.*|idempotency-key|x-m2m-rtu)$/;
/** These no longer describe a body that has been rewritten. */
const OF_THE_BODY = /^(content-(length|encoding|md5)|.*digest|etag)$/i;

/** A request as the bridge has read it. */
export interface ReadRequest {
  readonly request: Request;
  readonly primitive: RequestPrimitive;
  readonly body: Uint8Array;
}

/**
 * The way to a CSE for a request under access rules, which keeps its effect and its reply what they are without the
 * bridge. It is judged as a primitive, and then its own bytes are sent. Undefined if it has to go as that primitive.
 */
export async function judgedPassage(
  resources: Resources,
  read: ReadRequest,
  context: MountContext,
): Promise<Passage | undefined> {
  const { request, primitive, body } = read;
  const address = parseAddress(primitive.to);
  const { mount, path } = await resources.mounts.locate(address, context);
  if (mount.kind !== 'cse' || partialRetrieveOf(primitive)) return undefined;
  if (!request.parameters || !isUnambiguous(body, request.contentType)) return undefined;

  if (primitive.op === OP.retrieve) {
    // The engine selects from a response that may hold anything forbidden, and the bridge fans out itself.
    const { policy } = resources;
    const isSelected = policy.asksEachRecord || address.segments.includes(FAN_OUT_POINT) || body.length > 0;
    if (isSelected || !(await policy.allows('read', `${path}/`, context))) return undefined;
  }
  const target = request.target.path + judgedQuery(request.target, primitive);
  const relay = new JudgedRelay(resources, mount, read, context);
  return { relay: (relayed) => relay.run({ ...relayed, target }, path) };
}

class JudgedRelay {
  constructor(
    private readonly resources: Resources,
    private readonly cse: CseMount,
    private readonly read: ReadRequest,
    private readonly context: MountContext,
  ) {}

  async run(relayed: RelayedRequest, asked: string): Promise<RelayedResponse> {
    const { resources, cse, read, context } = this;
    const body = read.body.length > 0 ? asBuffer(read.body) : undefined;
    const { relay } = resources.passageTo(cse, read.request, context);
    let reply!: RelayedResponse;
    let held: HeldBody | undefined;

    const shown = await new UpstreamGuard(resources, cse, context).perform(read.primitive, asked, async (path) => {
      const isOpen = await resources.policy.allows('read', `${path}/`, context);
      const own = spellsOut(read.request.target, path, cse) ? undefined : path;
      reply = await relay({ ...relayed, path: own, headers: this.headers(), body });
      if (!isOpen && !isRefusal(reply)) held = await this.hold(reply);
      return { rsc: RSC.ok, pc: held?.content };
    });
    if (!held) return reply;
    if (shown.pc && sameValue(shown.pc, held.content)) return { ...reply, body: held.bytes };
    return withBody(reply, shown.pc && encodeContent(shown.pc, formatOf(contentTypeOf(reply).type)));
  }

  /** Each name comes once, with the value that the bridge has gone by. */
  private headers(): string[] {
    const { request, primitive } = this.read;
    const { envelope, originator, principal } = this.context;
    const fr = principal === undefined ? primitive.fr : originator;
    const type = request.contentType?.type;
    const headers = {
      ...envelope?.headers,
      ...pickHeaders(request.headers ?? {}, OF_THE_MESSAGE),
      ...toHeaders({ ...request.parameters, fr, tkns: undefined }),
      'Content-Type': type && primitive.ty !== undefined ? `${type};ty=${primitive.ty}` : type,
    };
    return Object.entries(headers).flatMap(([name, value]) => (value === undefined ? [] : [name, value]));
  }

  /** The change has been made, so a reply that cannot be judged is no failure. It only loses its body. */
  private async hold(reply: RelayedResponse): Promise<HeldBody> {
    const { limits } = this.resources.options;
    const chunks: Buffer[] = [];
    let room = limitOf({ limits }, 'upstreamBodyBytes');
    try {
      for await (const chunk of chunksOf(reply.body)) {
        if ((room -= chunk.length) < 0) return NO_BODY;
        chunks.push(chunk);
      }
      const bytes = Buffer.concat(chunks);
      return { bytes, content: decodeContent(bytes, { limits, charset: contentTypeOf(reply).parameters.charset }) };
    } catch {
      return NO_BODY;
    }
  }
}

interface HeldBody {
  readonly bytes: Buffer;
  readonly content?: ValueMap;
}

const NO_BODY: HeldBody = { bytes: Buffer.alloc(0) };

function isRefusal({ status }: RelayedResponse): boolean {
  return status >= 400;
}

function contentTypeOf({ headers }: RelayedResponse): ReturnType<typeof parseMediaType> {
  return parseMediaType(fieldIn(headers, 'content-type') ?? '');
}

function withBody({ status, headers }: RelayedResponse, bytes = NO_BODY.bytes): RelayedResponse {
  const kept = keepFields(headers, (name) => !OF_THE_BODY.test(name));
  const length = status === 204 ? [] : ['Content-Length', String(bytes.length)];
  return { status, headers: [...kept, ...length], body: bytes };
}
