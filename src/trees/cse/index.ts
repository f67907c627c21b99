import { BridgeError, isKind, quote } from '../../base/error.js';
import { GatewayRefusal, isUnanswered, UnreadableReply } from '../../base/upstream.js';
import { OperationSlot } from '../../engine/operation.js';
import type { Context } from '../../engine/tree.js';
import { percentDecode, percentEncode } from '../../formats/request-target.js';
import { escapeSegment, unescapeSegment } from '../../senml/name.js';
import type { PassedRequests } from '../../transactions/passed-requests.js';
import {
  belowCseBase,
  parseAddress,
  toOfUrlPath,
  urlPathOf,
  type Address,
  type CseIdentity,
} from '../../translators/onem2m/address.js';
import { OP, type RequestPrimitive, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import {
  lookupOf,
  type Collision,
  type CseMount,
  type MountContext,
  type RelayedRequest,
  type RelayedResponse,
} from '../mount.js';
import { contentIn, readWrite } from './cache/relayed-write.js';
import { hasMarker, isOwnAddress, pathOfAddress, pathOfTo, toOfPath } from './cse-address.js';
import { CseTree } from './cse-tree.js';
import { afterPathPrefix, parseCseUrl, type CseUrl } from './cse-url.js';
import { Cse, type CseOptions } from './cse.js';
import { HttpLink, isSafeMethod, type HttpLinkOptions } from './http-link.js';
import { ENVELOPE, type Link } from './link.js';
import { passHttp, passPrimitive } from './passed.js';
import { SocketLinks } from './socket-links.js';
import { Survey } from './survey.js';
import { refuseLateWrite, responseTypeIn } from './wait.js';

export interface MountOptions extends HttpLinkOptions, CseOptions {
  /** Without it, the CSE is the default, and goes by the last segment of its URL. */
  readonly name?: string;
  /** The URL of its WebSocket endpoint. */
  readonly webSocket?: string;
}

/** A CSE in the mount table. Nothing is sent until it is needed, so the CSE may be down. */
export class MountedCse implements CseMount {
  readonly kind = 'cse';
  readonly name: string;
  readonly isDefault: boolean;
  readonly url: CseUrl;
  readonly cse: Cse;
  readonly tree: CseTree;
  /** Hears of the requests that are passed through. It is set once the trees have a coordinator. */
  journal: PassedRequests | undefined;
  private readonly link: Link;
  private readonly sockets: SocketLinks | undefined;
  private readonly surveys = new OperationSlot<Survey>();

  constructor(
    url: string,
    private readonly options: MountOptions = {},
  ) {
    this.url = parseCseUrl(url);
    this.isDefault = options.name === undefined;
    this.name = options.name ?? escapeSegment(this.url.identity.rn);
    this.link = new HttpLink(this.url, options);
    this.sockets = options.webSocket === undefined ? undefined : new SocketLinks(options.webSocket, options);
    this.cse = new Cse(this.name, this.url, this.link, options);
    this.tree = new CseTree(this.cse, options);
  }

  get identity(): CseIdentity {
    return this.cse.identity;
  }

  identify(context: Context): Promise<void> {
    return this.cse.identify(context);
  }

  withoutPathPrefix(address: Address): Address {
    const rest = this.isDefault && address.prefix === 0 ? afterPathPrefix(address.segments, this.url) : undefined;
    return rest ? parseAddress(rest.join('/')) : address;
  }

  async pathOf(address: Address, context: Context): Promise<string> {
    await this.identify(context);
    return pathOfAddress(this.withoutPathPrefix(address), this.cse);
  }

  knownPathOf(address: Address, context: Context): string | undefined {
    return this.cse.isIdentifiedFor(context) ? pathOfAddress(this.withoutPathPrefix(address), this.cse) : undefined;
  }

  async recognize(segments: readonly string[], context: Context): Promise<Address | undefined> {
    const address = { prefix: 0, segments } as const;
    if (this.withoutPathPrefix(address) !== address || isOwnAddress(address, this.identity)) return address;
    if (this.cse.originatorOf(context) === undefined) return undefined;
    await this.identify(context);
    return isOwnAddress(address, this.identity) ? address : this.surveyFor(context).addressOf(segments);
  }

  async collisionWith(root: string, caller: Context): Promise<Collision | undefined> {
    const [name, context] = [unescapeSegment(root), this.cse.inquirer(caller)];
    if (this.isDefault && this.url.pathPrefix.split('/')[1] === name) return 'address';
    const survey = this.surveyFor(context);
    try {
      await survey.verify();
      if (isOwnAddress({ prefix: 0, segments: [name] }, this.identity)) return 'address';
      if (this.isDefault && (await survey.addressOf([name]))) return 'address';
      return (await survey.knows({ prefix: 0, segments: [this.identity.rn, name] })) ? 'child' : undefined;
    } catch (error) {
      if (!this.isDefault && isKind(error, 'unauthenticated', 'denied')) return undefined;
      // A caller with no originator cannot write to the CSE at all, so its local patches do not depend on the CSE.
      const isAway = error instanceof GatewayRefusal || (isUnanswered(error) && !(error instanceof UnreadableReply));
      if (isAway && this.cse.originatorOf(caller) === undefined) return undefined;
      throw error;
    }
  }

  async structuredPath(path: string, context: Context): Promise<string | undefined> {
    const to = toOfPath(path, this.identity);
    if (to === undefined) return undefined;
    const { prefix, segments } = parseAddress(to);
    const [id = '', ...rest] = segments;
    if (prefix > 0) return undefined;
    const start = belowCseBase([id], this.identity.rn) ? id : await this.cse.structuredAddress(id, context);
    return start === undefined ? undefined : pathOfTo([start, ...rest].join('/'), this.cse);
  }

  isUnstructured(path: string): boolean {
    return hasMarker(path);
  }

  connect(context: MountContext): void {
    if (context.originator !== undefined && !context.isDefaultOriginator)
      this.sockets?.sendFor(context, context.originator);
  }

  async forward(path: string, request: RequestPrimitive, context: MountContext): Promise<ResponsePrimitive> {
    const { envelope } = context;
    if (request.op !== OP.retrieve && request.op !== OP.discover)
      refuseLateWrite(request.rt?.rtv, envelope?.schedule, this.options);
    const destination = { mount: this.name, path: () => Promise.resolve(path) };
    return passPrimitive(this.journal, destination, request, () =>
      this.cse.forward(
        { ...request, to: this.toOf(path, request.to), [ENVELOPE]: envelope },
        this.sockets?.sendFor(context, request.fr),
      ),
    );
  }

  async relay(request: RelayedRequest, context: MountContext): Promise<RelayedResponse> {
    const isAsItCame = this.isDefault && this.url.pathPrefix === '' && request.path === undefined;
    const target = isAsItCame ? request.target : await this.ownTarget(request, context);
    if (!isSafeMethod(request.method))
      refuseLateWrite(responseTypeIn(target), context.envelope?.schedule, this.options);
    const path = (): Promise<string> =>
      this.pathOf(parseAddress(toOfUrlPath(target.replace(/[?#].*/s, ''), 'binding')), context);
    return passHttp(this.journal, { mount: this.name, path }, request, (passed) =>
      isSafeMethod(request.method)
        ? this.link.relay({ ...passed, target }, context.envelope)
        : this.relayWrite({ ...passed, target }, context),
    );
  }

  async close(): Promise<void> {
    await Promise.all([this.link.close(), this.sockets?.close()]);
  }

  private async relayWrite(given: RelayedRequest, { envelope }: MountContext): Promise<RelayedResponse> {
    // Only a cache gains by knowing what a write is about.
    const { request, write } = this.options.cache ? await readWrite(given) : { request: given };
    return this.cse.write(
      write,
      () => this.link.relay(request, envelope),
      ({ body }) => contentIn(body),
    );
  }

  private toOf(path: string, asked: string): string {
    const to = toOfPath(path, this.identity);
    if (to === undefined) throw new BridgeError('not-found', `there is no resource ${quote(asked)}`);
    return to;
  }

  /** A request target without the path prefix, and with the CSEBase's own name in the place of the mount's. */
  private async ownTarget({ target, path: judged }: RelayedRequest, context: Context): Promise<string> {
    const [, path = '', query = ''] = /^\/([^?#]*)(.*)$/s.exec(target) ?? [];
    if (judged !== undefined) return urlPathOf(parseAddress(this.toOf(judged, path)), 'binding') + query;
    const segments = path.split('/');
    if (this.isDefault) return `/${(afterPathPrefix(segments, this.url) ?? segments).join('/')}${query}`;
    if (percentDecode(segments[0] ?? '') !== this.name) return target;
    await this.identify(context);
    return `/${segments.with(0, percentEncode(this.identity.rn)).join('/')}${query}`;
  }

  private surveyFor(context: Context): Survey {
    return this.surveys.of(context, () => {
      // A name that a survey asks about is not addressed to a named CSE, so that gets none of the caller's credentials.
      const own: MountContext = { ...lookupOf(context), ...(!this.isDefault && { envelope: undefined }) };
      return new Survey(this.cse, own, this.options);
    });
  }
}
