import { getOrAdd } from '../../base/collections.js';
import { BridgeError, isKind, quote } from '../../base/error.js';
import { limitOf, type LimitOptions } from '../../base/limits.js';
import { Quota } from '../../base/quota.js';
import type { ValueMap } from '../../base/value.js';
import type { Context } from '../../engine/tree.js';
import { escapeSegment, isWithin } from '../../senml/name.js';
import {
  belowCseBase,
  formatAddress,
  isVirtual,
  parseAddress,
  pathOf,
  SHORTCUT,
  type Address,
  type CseIdentity,
  type CsePlace,
} from '../../translators/onem2m/address.js';
import { lineageOf } from '../../translators/onem2m/lineage.js';
import { OP, RCN, type RequestPrimitive, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { formatResource, parseResource } from '../../translators/onem2m/resource.js';
import { errorOfResponse, isSuccess, RSC } from '../../translators/onem2m/status.js';
import type { Store } from '../../stores/store.js';
import { SharedReads, type CacheOptions } from './cache/shared-reads.js';
import { hasMarker, needsIdentity, placeOf, toOfPath } from './cse-address.js';
import type { CseClient } from './cse-client.js';
import { flatDescendants, nest } from './descendants.js';
import { LiveReads } from './live/live-reads.js';
import { withoutOwnSubscriptions } from './live/own-subscriptions.js';
import { SubscriptionRequests } from './live/subscription-requests.js';
import type { TimingOptions } from './live/timing.js';
import { hasEffect, isOutage, type Read, type Reader } from './read.js';

export interface CseOptions extends LimitOptions, CacheOptions, TimingOptions {}

/** A CSE whose resources answer at every oneM2M address, whichever of them it understands itself. */
export class Cse {
  /** The path of the CSEBase. */
  readonly name: string;
  /** The child resources that its readers hold. */
  readonly heldChildren: Quota;
  private identity: CseIdentity;
  private readonly inquiries = new WeakMap<Context, Promise<CseIdentity>>();
  private readonly shared: SharedReads;
  private live: LiveReads | undefined;

  constructor(
    private readonly client: CseClient,
    private readonly options: CseOptions = {},
  ) {
    this.identity = client.url.identity;
    this.name = escapeSegment(this.identity.rn);
    this.heldChildren = new Quota('what is being read from the CSE', 'upstreamChildren', options);
    this.shared = new SharedReads((read) => this.retrieveVisible(read), options);
  }

  /** Makes reads observable, with the subscriptions noted in `store`. The caller closes the result before the store. */
  startWatching(store: Store, onError: (error: unknown) => void): LiveReads {
    const fresh: Reader = (read) => this.retrieveFresh(read, { originator: read.fr });
    const onChange = (): void => this.shared.invalidate();
    const options = { ...this.options, cse: this.name, store, onChange, onError };
    const requests = new SubscriptionRequests(this.client, fresh);
    return (this.live = new LiveReads((read) => this.retrieveVisible(read), requests, options));
  }

  /** Sends a request as it is. */
  forward(request: RequestPrimitive): Promise<ResponsePrimitive> {
    const send = (): Promise<ResponsePrimitive> => this.client.send(request);
    return request.op === OP.retrieve || request.op === OP.discover ? send() : this.write(send);
  }

  /** Runs an exchange that may change anything in the CSE, at any time until it is answered or has failed. */
  async write<T>(exchange: () => Promise<T>): Promise<T> {
    this.shared.invalidate();
    try {
      return await exchange();
    } finally {
      this.shared.invalidate();
      this.live?.written();
    }
  }

  /** A RETRIEVE that the bridge makes on a caller's behalf. Others may get the same content, so it must not be changed. */
  async retrieve(request: RequestPrimitive, context: Context): Promise<ResponsePrimitive> {
    if (context.isAbandoned?.()) throw new BridgeError('unavailable', 'the caller has left');
    const read = { ...request, fr: originatorOf(context) };
    if (hasEffect(read)) return this.retrieveFresh(read, context);
    return context.watch && this.live ? this.live.read(read, context.watch) : this.shared.read(read);
  }

  /** As `retrieve`, but never shared, cached or watched, and with the bridge's own subscriptions. */
  async retrieveFresh(asked: RequestPrimitive, context: Context): Promise<ResponsePrimitive> {
    // With any query, even one that says what the default is, Mobius 2 finds `la` only at times.
    const request = { ...asked, fr: originatorOf(context), rcn: asked.rcn === RCN.attributes ? undefined : asked.rcn };
    const response = await this.reach(request, context);
    const descendants = flatDescendants(response.pc);
    if (!descendants) return response;
    const own = await this.reach({ ...request, rcn: undefined, fc: undefined }, context);
    const resource = parseResource(own.pc);
    return resource ? { ...response, pc: formatResource(nest(resource, descendants)) } : own;
  }

  async locate(address: Address, context: Context): Promise<CsePlace> {
    return placeOf(address, needsIdentity(address, this.identity.rn) ? await this.identify(context) : this.identity);
  }

  async structuredPath(path: string, context: Context): Promise<string | undefined> {
    const to = toOfPath(path);
    if (to === undefined) return undefined;
    const { prefix, segments } = parseAddress(to);
    const [id = '', ...rest] = segments;
    if (prefix > 0) return undefined;
    const start = belowCseBase(segments, this.identity.rn)
      ? this.identity.rn
      : await this.structuredAddress({ prefix, segments: [] }, id, context);
    return start === undefined ? undefined : pathOf([...start.split('/'), ...rest]);
  }

  /** Resolves if the CSE answers at all, even with a refusal. */
  async check(): Promise<void> {
    const response = await this.client.send({ op: OP.retrieve, to: this.identity.rn });
    if (isOutage(response)) throw errorOfResponse(response, quote(this.identity.rn));
  }

  isUnstructured(path: string): boolean {
    return isWithin(path, this.name) && hasMarker(path);
  }

  /** Reads the CSE's IDs from its CSEBase, at the first chance. A caller may have no right to. */
  async identify(context: Context): Promise<CseIdentity> {
    if (this.identity.csi !== undefined || context.originator === undefined) return this.identity;
    return getOrAdd(this.inquiries, context, () => this.readIdentity(context));
  }

  private async retrieveVisible(read: Read): Promise<ResponsePrimitive> {
    const response = await this.retrieveFresh(read, { originator: read.fr });
    // Whoever reads in pages counts what it gets, and would take a page with a gap for the last.
    const isPage = read.fc?.lim !== undefined || read.fc?.ofst !== undefined;
    return isPage ? response : withoutOwnSubscriptions(response);
  }

  private async readIdentity(context: Context): Promise<CseIdentity> {
    const { rn } = this.identity;
    const read = this.shared.read({ op: OP.retrieve, to: rn, fr: originatorOf(context) });
    const response = await read.catch((error: unknown) => {
      // An observer has done without the IDs so far, and outlasts a CSE that is away.
      if (!context.watch || !isKind(error, 'upstream', 'timeout')) throw error;
    });
    const { csi, spi } = parseResource(response?.pc)?.attributes ?? {};
    if (typeof csi === 'string') this.identity = { rn, csi, spi: typeof spi === 'string' ? spi : undefined };
    return this.identity;
  }

  /** Sends a RETRIEVE, and again to another address of the resource if the CSE did not follow the first. */
  private async reach(request: RequestPrimitive, context: Context): Promise<ResponsePrimitive> {
    const response = await this.client.send(request);
    const { prefix, segments } = parseAddress(request.to);
    if (prefix === 2 && !isSuccess(response.rsc) && this.identity.csi === undefined) {
      // The address may be on this CSE, whose IDs tinyIoT lets no application read.
      const asSpRelative = await this.reach({ ...request, to: `/${segments.slice(1).join('/')}` }, context);
      return isSuccess(asSpRelative.rsc) ? asSpRelative : response;
    }
    const [id = '', ...rest] = segments.slice(prefix);
    if (rest.length === 0 || belowCseBase([id], this.identity.rn)) return response;
    // Mobius 2 ignores what it cannot read after a resource ID, and answers with the resource that has the ID.
    const isMisread = parseResource(response.pc)?.attributes.ri === id;
    if (response.rsc !== RSC.notFound && !isMisread) return response;

    if (isVirtual(rest[0])) {
      // tinyIoT finds `la`, `ol` and `fopt` only below a structured address.
      const structured = await this.structuredAddress({ prefix, segments: segments.slice(0, prefix) }, id, context);
      if (structured) return this.client.send({ ...request, to: [structured, ...rest].join('/') });
    } else if (prefix === 0 && this.identity.csi === undefined) {
      // The first segment may likewise be the CSE-ID.
      const asSpRelative = await this.reach({ ...request, to: `/${request.to}` }, context);
      if (isSuccess(asSpRelative.rsc)) return asSpRelative;
    }
    return isMisread ? { rsc: RSC.notFound, pc: { 'm2m:dbg': `there is no resource ${quote(request.to)}` } } : response;
  }

  /** The structured address of a resource ID on the CSE at `host`. It decides access, so no read of it is cached. */
  async structuredAddress(host: Address, id: string, context: Context): Promise<string | undefined> {
    const at = (...segments: string[]): string => formatAddress({ ...host, segments: [...host.segments, ...segments] });
    const lineage = await lineageOf(at(id), {
      read: (to) => this.attributes(to, context),
      addressOf: at,
      limit: limitOf(this.options, 'nesting'),
    });
    const names = lineage.filter(({ pi }) => pi !== undefined).map(({ rn }) => rn);
    if (names.length === 0) return undefined;
    // An ancestor that the caller may not read is taken for the CSEBase, so the result needs a check.
    const address = at(host.prefix === 0 ? this.identity.rn : SHORTCUT, ...names);
    return (await this.attributes(address, context))?.ri === id ? address : undefined;
  }

  private async attributes(to: string, context: Context): Promise<ValueMap | undefined> {
    const { rsc, pc } = await this.client.send({ op: OP.retrieve, to, fr: originatorOf(context) });
    return rsc === RSC.ok ? parseResource(pc)?.attributes : undefined;
  }
}

function originatorOf({ originator }: Context): string {
  if (originator !== undefined) return originator;
  throw new BridgeError(
    'malformed',
    'the CSE needs an originator: send X-M2M-Origin, or start the bridge with --originator',
  );
}
