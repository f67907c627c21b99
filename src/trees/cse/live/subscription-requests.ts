import { isKind, quote } from '../../../base/error.js';
import type { ValueMap } from '../../../base/value.js';
import type { Envelope } from '../../../translators/onem2m/envelope.js';
import { OP, RCN, type ResponsePrimitive } from '../../../translators/onem2m/primitive.js';
import { TY } from '../../../translators/onem2m/resource-type.js';
import { parseResource, type Resource } from '../../../translators/onem2m/resource.js';
import { errorOfResponse, isSuccess, RSC } from '../../../translators/onem2m/status.js';
import { formatTimestamp } from '../../../translators/onem2m/timestamp.js';
import { addressOfId } from '../cse-address.js';
import { ENVELOPE, type Link } from '../link.js';
import { isOutage, type Reader } from '../read.js';
import { ChildLevel } from '../repairs/child-level.js';

/** What it takes to find a subscription again. It is stored, so its shape is part of the store's format. */
export interface SubscriptionPlace extends ValueMap {
  originator: string;
  /** The address of the subscribed-to resource. */
  parent: string;
  name: string;
}

/** notificationEventType: the resource is updated or deleted, or a direct child is created or deleted. */
const EVENTS = [1, 2, 3, 4];
/** notificationContentType. Nothing is taken from the content, but only this one suits every event on every CSE. */
const ALL_ATTRIBUTES = 1;
const CONFLICT = 4105;

/** The operations on <subscription> resources. Each rejects if the CSE is away. */
export class SubscriptionRequests {
  constructor(
    private readonly link: Pick<Link, 'send'>,
    private readonly reader: Reader,
  ) {}

  /** The same operations, with a caller's headers. */
  inEnvelope(envelope: Envelope | undefined): SubscriptionRequests {
    return new SubscriptionRequests(
      { send: (request) => this.link.send({ ...request, [ENVELOPE]: envelope }) },
      (read) => this.reader({ ...read, [ENVELOPE]: envelope }),
    );
  }

  /** Resolves to the subscription's address, or to undefined if the CSE refuses. */
  async create(place: SubscriptionPlace, url: string, expiry: number): Promise<string | undefined> {
    const { originator: fr, parent: to, name: rn } = place;
    // A subscriberURI would hear of the subscription's own end, but Mobius 2 fails on one of this length.
    const attributes = { rn, nu: [url], nct: ALL_ATTRIBUTES, enc: { net: EVENTS }, et: timestampOf(expiry) };
    const response = await this.link.send({ op: OP.create, to, fr, ty: TY.subscription, pc: contentOf(attributes) });
    // The reply to an earlier try was lost.
    if (response.rsc === CONFLICT) return this.find(place);
    return isSuccess(response.rsc) ? (addressOf(place, parseResource(response.pc)) ?? this.find(place)) : undefined;
  }

  /** Moves the expiry, which also shows whether the subscription is still there. */
  async renew(place: SubscriptionPlace, to: string, expiry: number): Promise<'renewed' | 'refused' | 'gone'> {
    if (await this.isOrphan(place)) return 'gone';
    const pc = contentOf({ et: timestampOf(expiry) });
    const { rsc } = await this.link.send({ op: OP.update, to, fr: place.originator, pc });
    if (isSuccess(rsc)) return 'renewed';
    // A CSE that has lost the subscription may have lost the originator too, and refuse for that.
    return rsc === RSC.notFound || (await this.find(place)) === undefined ? 'gone' : 'refused';
  }

  /** A subscription that the originator may not remove, or that a gateway lets no one reach, is left to expire. */
  async remove(place: SubscriptionPlace, address?: string): Promise<void> {
    try {
      if (address !== undefined && (await this.isOrphan(place))) return;
      const to = address ?? (await this.find(place));
      if (to !== undefined) mustBeSettled(await this.link.send({ op: OP.delete, to, fr: place.originator }), place);
    } catch (error) {
      if (!isKind(error, 'unauthenticated')) throw error;
    }
  }

  /** Mobius 2 keeps a deleted resource's subscriptions for a while, and crashes on a request to change one. */
  private async isOrphan({ originator: fr, parent: to }: SubscriptionPlace): Promise<boolean> {
    return (await this.reader({ op: OP.retrieve, to, fr })).rsc === RSC.notFound;
  }

  /** `parent/name` is no address, as `parent` is a resource ID. Mobius 2 would take it for the parent's. */
  private async find(place: SubscriptionPlace): Promise<string | undefined> {
    const { originator: fr, parent: to, name } = place;
    const fc = { ty: [TY.subscription], lvl: ChildLevel.AMPLE };
    const response = await this.reader({ op: OP.retrieve, to, fr, rcn: RCN.attributesAndChildren, fc });
    const children = parseResource(mustBeSettled(response, place).pc)?.children;
    return addressOf(
      place,
      children?.find(({ attributes }) => attributes.rn === name),
    );
  }
}

function contentOf(attributes: ValueMap): ValueMap {
  return { 'm2m:sub': attributes };
}

function timestampOf(milliseconds: number): string {
  return formatTimestamp(Math.ceil(milliseconds / 1000));
}

function addressOf({ parent, name }: SubscriptionPlace, subscription: Resource | undefined): string | undefined {
  const { ri, rn } = subscription?.attributes ?? {};
  return typeof ri === 'string' && rn === name ? addressOfId(ri, parent) : undefined;
}

function mustBeSettled(response: ResponsePrimitive, { name }: SubscriptionPlace): ResponsePrimitive {
  if (isOutage(response)) throw errorOfResponse(response, quote(name));
  return response;
}
