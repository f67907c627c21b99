import { LRUCache } from 'lru-cache';
import { pickHeaders, type HeaderFields } from '../base/headers.js';
import { SUCCESS } from '../base/status.js';
import { asBuffer } from '../base/value.js';
import { Validity } from '../engine/validity.js';
import { encodeContent } from '../translators/onem2m/content.js';
import { devicesIn, type MountContext } from '../trees/mount.js';
import type { Resources } from './resources.js';
import { isReply, NO_BYTES, type Passage, type Reply, type Request } from './service.js';

const MOST_BYTES = 8 * 2 ** 20;
const LARGEST_ENTRY_BYTES = 65_536;
/** What an entry takes beside its key and its content, and what each thing that it depends on takes. */
const ENTRY_BYTES = 1000;
const DEPENDENCY_BYTES = 400;
/** Values take about so many times the room of their JSON. */
const DECODED_FACTOR = 4;
const LARGEST_BODY_BYTES = 1024;
const LONGEST_KEY = 4096;
/** So many distinct requests are remembered, to tell those that come again. */
const MOST_SEEN = 2000;
/** A request whose reply could not be kept is answered so often before that is tried again. */
const PAUSE_REQUESTS = 8;

/** With any other, such as a relative time, the same request may have another answer a moment later. */
const TIMELESS_QUERY = new Set(['atrl', 'lvl', 'rcn']);
const TIMELESS_PARAMETERS = new Set(['fr', 'rqi', 'rvi', 'tkns']);

type Answer = (context: MountContext) => Promise<Reply | Passage>;

interface Kept {
  readonly reply: Reply;
  /** The headers that the CSE's responses had for the caller. */
  readonly returned: HeaderFields;
  readonly validity: Validity;
}

/** The replies to reads that come again and again, each for one caller, until something that it was made from changes. */
export class KeptReplies {
  private readonly kept = new LRUCache<string, Kept>({
    maxSize: MOST_BYTES,
    dispose: ({ validity }) => validity.end(),
  });
  /** How many more times each request is to be answered before its reply is kept. */
  private readonly seen = new Map<string, number>();
  /** The hashes of recent requests' addresses. */
  private readonly addresses = new Set<number>();
  /** An application's tree or access hook may change without telling, and so may a device. */
  private readonly isPossible: boolean;
  private generation = 0;

  constructor(private readonly resources: Resources) {
    const { mounts, policy } = resources;
    this.isPossible = mounts.mountOf('').kind === 'local' && !policy.asksEachRecord && devicesIn(mounts).length === 0;
  }

  /** The reply that `answer` has given to the same request of the same caller, if that still holds, or else a new one. */
  answer(request: Request, context: MountContext, answer: Answer): Reply | Promise<Reply | Passage> {
    if (!this.isPossible || !this.isRecent(request) || !isTimeless(request)) return answer(context);
    if (request.body.isEmpty) return this.answerBy(keyOf(request, NO_BYTES, context), request, context, answer);
    if (!hasSmallBody(request)) return answer(context);
    return request.body
      .peek(LARGEST_BODY_BYTES + 1)
      .then((body) => this.answerBy(keyOf(request, body, context), request, context, answer));
  }

  /** After the access rules have changed. A reply that is being made is not kept either. */
  clear(): void {
    this.generation++;
    this.kept.clear();
  }

  /** Whether its address has come before. That is far cheaper to tell than whether all of the request has. */
  private isRecent({ target: { path }, message }: Request): boolean {
    const hash = hashOf(message?.primitive?.to ?? path);
    if (this.addresses.has(hash)) return true;
    if (this.addresses.size >= MOST_SEEN) this.addresses.clear();
    this.addresses.add(hash);
    return false;
  }

  private answerBy(
    key: string | undefined,
    request: Request,
    context: MountContext,
    answer: Answer,
  ): Reply | Promise<Reply | Passage> {
    if (key === undefined) return answer(context);
    const kept = this.kept.get(key);
    if (kept?.validity.holds) {
      context.envelope?.receive(kept.returned);
      const { reply } = kept;
      return reply.parameters ? { ...reply, parameters: { ...reply.parameters, rqi: request.parameters?.rqi } } : reply;
    }
    if (kept) this.kept.delete(key);
    return this.isDue(key) ? this.answerAndKeep(key, context, answer) : answer(context);
  }

  /** To watch what a request reads has a cost, which one that comes only once would never repay. */
  private isDue(key: string): boolean {
    const left = this.seen.get(key) ?? 1;
    if (left === 0) return true;
    if (this.seen.size >= MOST_SEEN) this.seen.clear();
    this.seen.set(key, left - 1);
    return false;
  }

  private async answerAndKeep(key: string, context: MountContext, answer: Answer): Promise<Reply | Passage> {
    const validity = this.newValidity();
    this.seen.set(key, PAUSE_REQUESTS);
    const reply = await answer({ ...context, validity });
    const copy = isReply(reply) && validity.holds ? copyOf(reply) : undefined;
    const size = ENTRY_BYTES + key.length + validity.size * DEPENDENCY_BYTES + (copy?.bytes ?? 0);
    if (!copy || size > LARGEST_ENTRY_BYTES) {
      validity.end();
      return reply;
    }
    const returned = pickHeaders(context.envelope?.returned ?? {}, /^(?!set-cookie$)/);
    this.kept.set(key, { reply: copy.reply, returned, validity }, { size });
    this.seen.set(key, 0);
    return reply;
  }

  /** The rules, and the names that the CSEs go by, bear on every reply. */
  private newValidity(): Validity {
    const validity = new Validity();
    const { generation } = this;
    validity.require(() => this.generation === generation);
    for (const mount of this.resources.mounts.remotes.values()) {
      if (mount.kind !== 'cse') continue;
      const { identity } = mount;
      validity.require(() => mount.identity === identity);
    }
    return validity;
  }
}

/** A successful reply as it is kept, with the size of its content. That of a primitive is among its parameters. */
function copyOf(reply: Reply): { reply: Reply; bytes: number } | undefined {
  const { status, content, parameters } = reply;
  if (status.http !== SUCCESS.content.http) return undefined;
  if (!content) return parameters?.pc ? { reply, bytes: encodeContent(parameters).length * DECODED_FACTOR } : undefined;
  if (content.bytes.length > LARGEST_ENTRY_BYTES) return undefined;
  // A small buffer is a slice of a larger one, which it would keep alive.
  const bytes = asBuffer(new Uint8Array(content.bytes));
  const copy = { ...reply, content: { type: content.type, bytes } };
  return { reply: parameters ? { ...copy, parameters: { ...parameters, pc: undefined } } : copy, bytes: bytes.length };
}

/** A small integer, which unlike the text takes no memory of its own. A collision only makes a request look recent. */
function hashOf(text: string): number {
  let hash = 0;
  for (let at = 0; at < text.length; at++) hash = (Math.imul(hash, 131) + text.charCodeAt(at)) & 0x3fffffff;
  return hash;
}

function isTimeless({ target, parameters = {} }: Request): boolean {
  return (
    target.query.every(([key]) => TIMELESS_QUERY.has(key)) &&
    Object.keys(parameters).every((name) => TIMELESS_PARAMETERS.has(name))
  );
}

/** A body that is to be refused for its headers is not waited for. */
function hasSmallBody({ headers = {} }: Request): boolean {
  return Number(headers['content-length'] ?? 0) <= LARGEST_BODY_BYTES && headers['content-encoding'] === undefined;
}

/** Equal for requests that differ only in their IDs and in the headers that trace them. Undefined for a large one. */
function keyOf(request: Request, body: Uint8Array, context: MountContext): string | undefined {
  const { transport, method, target, accept, contentType, parameters } = request;
  const { primitive } = request.message ?? {};
  if (body.length > (method === 'FETCH' ? LARGEST_BODY_BYTES : 0)) return undefined;
  const { principal, originator, envelope } = context;
  const asked = [
    transport,
    method,
    target.path,
    target.query,
    target.fragment,
    accept,
    contentType,
    request.hasHostApp,
    primitive && [primitive.to, primitive.fr, primitive.rvi, primitive.rcn, primitive.pc],
  ];
  const caller = [
    principal,
    originator,
    parameters && [parameters.fr, parameters.rvi, parameters.tkns, typeof parameters.rqi],
  ];
  // JSON has no line break, so no content can pass for headers.
  const key = `${JSON.stringify([asked, caller])}${envelope?.key ?? ''}\n${asBuffer(body).toString('latin1')}`;
  return key.length > LONGEST_KEY ? undefined : key;
}
