import { merge } from '../../base/collections.js';
import { BridgeError, isKind } from '../../base/error.js';
import { limitOf, type LimitOptions } from '../../base/limits.js';
import { Quota } from '../../base/quota.js';
import { isOutOfReach } from '../../base/upstream.js';
import type { ValueMap } from '../../base/value.js';
import type { Context } from '../../engine/tree.js';
import type { Store } from '../../stores/store.js';
import type { CseIdentity } from '../../translators/onem2m/address.js';
import { OP, type RequestPrimitive, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import type { MountContext } from '../mount.js';
import type { Write } from './cache/effects.js';
import { ResponseCache, type CacheSettings } from './cache/response-cache.js';
import { SharedReads } from './cache/shared-reads.js';
import { CseBase } from './cse-base.js';
import type { CseUrl } from './cse-url.js';
import { ENVELOPE, SHARED_HEADERS, type Link, type LinkRequest, type LinkResponse, type Send } from './link.js';
import { LiveReads } from './live/live-reads.js';
import { withoutOwnSubscriptions } from './live/own-subscriptions.js';
import { SubscriptionRequests } from './live/subscription-requests.js';
import type { TimingOptions } from './live/timing.js';
import { hasEffect, type Read } from './read.js';
import { withRepairs } from './repairs/index.js';
import { structuredAddress } from './structured-address.js';

export interface CseOptions extends LimitOptions, TimingOptions {
  readonly cache?: boolean | CacheSettings;
  /** The bridge's default originator. */
  readonly originator?: string;
  /** This CSE's own default originator, which comes before that. */
  readonly ownOriginator?: string;
}

/** The originator of the bridge's own questions, where it has none. A CSE still tells it what does not exist. */
const STRANGER = 'Csenml-bridge';

/** The exchanges with one CSE: repaired, shared between callers, and watched. */
export class Cse {
  /** The child resources that its readers hold. */
  readonly heldChildren: Quota;
  private readonly base: CseBase;
  private readonly repaired: Send;
  private readonly shared: SharedReads;
  private live: LiveReads | undefined;

  /** `name` is the path of the CSEBase. */
  constructor(
    readonly name: string,
    url: CseUrl,
    private readonly link: Link,
    private readonly options: CseOptions = {},
  ) {
    this.heldChildren = new Quota('what is being read from the CSE', 'upstreamChildren', options);
    this.base = new CseBase(url, link.send);
    this.repaired = withRepairs(link.send, this);
    const cache = options.cache ? new ResponseCache(this, options.cache === true ? {} : options.cache) : undefined;
    this.shared = new SharedReads((read) => this.retrieveVisible(read), options, cache);
  }

  get identity(): CseIdentity {
    return this.base.identity;
  }

  /** A change to this CSE then also empties what it can affect of the others' reads. */
  standBeside(all: readonly Cse[]): void {
    this.shared.others = all.filter((cse) => cse !== this).map(({ shared }) => shared);
  }

  /** Makes reads observable, with the subscriptions noted in `store`. The caller closes the result before the store. */
  startWatching(store: Store, onError: (error: unknown) => void): LiveReads {
    const onChange = (write?: Write): void => this.shared.invalidate(write);
    const options = { ...this.options, cse: this.name, store, onChange, onError };
    const requests = new SubscriptionRequests(this.link, this.repaired);
    return (this.live = new LiveReads((read) => this.retrieveVisible(read), requests, options));
  }

  /** The originator that a caller acts as here. */
  originatorOf({ principal, originator, isDefaultOriginator }: MountContext): string | undefined {
    const namesNone = principal === undefined && (originator === undefined || isDefaultOriginator);
    return (namesNone ? this.options.ownOriginator : undefined) ?? originator;
  }

  /** A context for the bridge's own questions on a caller's behalf, which has an originator even if the caller has none. */
  inquirer(context: MountContext = {}): MountContext {
    const { ownOriginator, originator } = this.options;
    const own = this.originatorOf(context) ?? ownOriginator ?? originator ?? STRANGER;
    return { ...context, originator: own, isDefaultOriginator: false };
  }

  /** Whether `identify` would ask nothing. */
  isIdentifiedFor(context: MountContext): boolean {
    const { ownOriginator, originator } = this.options;
    return (
      this.base.isSettledFor(this.originatorOf(context), context.envelope) &&
      this.base.isSettledFor(ownOriginator ?? originator, context.envelope)
    );
  }

  /** Learns the CSEBase's name and IDs at the first chance. The caller may have no right to, and the default may. */
  async identify(context: MountContext): Promise<void> {
    const { envelope } = context;
    const mayAsk = this.originatorOf(context) !== undefined;
    const hasDefault = (this.options.ownOriginator ?? this.options.originator) !== undefined;
    try {
      if (!this.base.isVerified && mayAsk)
        await this.base.learn((to) => this.asCaller(context, { op: OP.retrieve, to }));
      if (!this.base.isVerified && hasDefault)
        await this.base.learn((to) => this.plainRead(to, this.inquirer({ envelope })));
    } catch (error) {
      // An observer outlasts a CSE that is away.
      if (!context.watch || !isOutOfReach(error)) throw error;
    }
  }

  /** Resolves if the CSE answers, and has a CSEBase where the URL says. */
  async check(context?: Context): Promise<void> {
    try {
      await this.base.check((to) => this.plainRead(to, this.inquirer(context)));
    } catch (error) {
      // Callers may have credentials for a gateway that the bridge itself lacks.
      if (context || !isKind(error, 'unauthenticated')) throw error;
    }
  }

  /** Sends a request as it is. */
  forward(request: LinkRequest, way: Send = this.link.send): Promise<ResponsePrimitive> {
    const send = (): Promise<ResponsePrimitive> => way(request);
    return request.op === OP.retrieve || request.op === OP.discover
      ? send()
      : this.write(request, send, ({ pc }) => pc);
  }

  /**
   * Runs the exchange for a write, which may take effect at any time until it is answered or has failed. If the write is
   * not known, it may change anything.
   */
  async write<T>(
    write: Write | undefined,
    exchange: () => Promise<T>,
    contentOf: (reply: T) => ValueMap | undefined,
  ): Promise<T> {
    let shown;
    // Only these members are taken, as a caller's primitive may have any other.
    const own = write && { op: write.op, to: write.to, ty: write.ty, pc: write.pc, rt: write.rt, fc: write.fc };
    this.shared.invalidate(own);
    try {
      const reply = await exchange();
      shown = own && contentOf(reply);
      return reply;
    } finally {
      this.shared.invalidate(own && { ...own, shown });
      this.live?.written();
    }
  }

  /** A RETRIEVE that the bridge makes on a caller's behalf. Others may get the same content, so it must not be changed. */
  async retrieve(request: RequestPrimitive, context: MountContext): Promise<ResponsePrimitive> {
    if (context.isAbandoned?.()) throw new BridgeError('unavailable', 'the caller has left');
    if (hasEffect(request)) return this.retrieveFresh(request, context);
    const read = this.asCaller(context, request);
    const { watch, envelope, validity } = context;
    const response: LinkResponse = await (watch && this.live
      ? this.live.read(read, watch)
      : this.shared.read(read, validity));
    envelope?.receive(response[SHARED_HEADERS]);
    return response;
  }

  /** As `retrieve`, but never shared, cached or watched, and with the bridge's own subscriptions. */
  async retrieveFresh(request: RequestPrimitive, context: Context): Promise<ResponsePrimitive> {
    return this.repaired(this.from(context, request));
  }

  /** A CREATE, UPDATE or DELETE that the bridge makes on a caller's behalf. */
  async change(request: RequestPrimitive, context: Context): Promise<ResponsePrimitive> {
    const own = this.from(context, request);
    return this.write(
      own,
      () => this.repaired(own),
      ({ pc }) => pc,
    );
  }

  /** The structured address of a resource ID. It decides access, so no read of it is cached. */
  structuredAddress(id: string, context: Context): Promise<string | undefined> {
    const retrieve = (to: string): Promise<ResponsePrimitive> => this.link.send(this.plainRead(to, context));
    return structuredAddress({ prefix: 0, segments: [id] }, this.identity, retrieve, limitOf(this.options, 'nesting'));
  }

  /** A request as one that the bridge makes on a caller's behalf, past the cache. Nothing tells how long its response holds. */
  from(context: MountContext, request: RequestPrimitive): Read {
    context.validity?.end();
    return this.asCaller(context, request);
  }

  private asCaller(context: MountContext, request: RequestPrimitive): Read {
    const fr = this.originatorOf(context);
    if (fr !== undefined) return merge(request, { fr, [ENVELOPE]: context.envelope });
    const remedy = 'send X-M2M-Origin, or start the bridge with --originator';
    throw new BridgeError('malformed', `the CSE needs an originator: ${remedy}`);
  }

  private plainRead(to: string, context: Context): Read {
    return this.from(context, { op: OP.retrieve, to });
  }

  private async retrieveVisible(read: Read): Promise<ResponsePrimitive> {
    const response = await this.repaired(read);
    // Whoever reads in pages counts what it gets, and would take a page with a gap for the last.
    const isPage = read.fc?.lim !== undefined || read.fc?.ofst !== undefined;
    return isPage ? response : withoutOwnSubscriptions(response);
  }
}
