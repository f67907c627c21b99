import schema from '#schemas/ocf-links.json';
import type { Value, ValueMap } from '../../base/value.js';
import { schemaCheck } from '../../formats/schema.js';
import { isFullUri } from './representation.js';

export interface Endpoint extends ValueMap {
  /** Such as `coap://[fe80::1]:5683`. */
  ep: string;
  /** The lowest is preferred. */
  pri?: number;
}

/** An OCF Link. Parameters that this package does not know are kept. */
export interface Link extends ValueMap {
  href: string;
  /** `ocf://` and the ID of the Device that `href` is relative to. */
  anchor?: string;
  di?: string;
  rel?: string | string[];
  rt?: string | string[];
  /** The first is the target's Default OCF Interface. */
  if?: string | string[];
  ins?: number | string;
  p?: { bm?: number };
  eps?: Endpoint[];
}

/** The bits of a Link's policy, `p.bm`. */
export const POLICY = { discoverable: 1, observable: 2 } as const;

/** Returns its argument if that is a list of Links, and otherwise throws an error that names the parameter. */
export const checkLinks = schemaCheck<Link[]>(schema, 'the links');

/** The strings of a parameter or Property such as `rt`, which older devices write as one string with spaces. */
export function wordsOf(value: Value | undefined): string[] {
  if (typeof value === 'string') return value.split(' ').filter((word) => word !== '');
  return Array.isArray(value) ? value.filter((item) => typeof item === 'string') : [];
}

/** A Link's relation types. Without `rel`, it is `hosts`. */
export function relationsOf({ rel = 'hosts' }: Link): string[] {
  return wordsOf(rel);
}

/** Whether a batch request is forwarded along a Link (7.6.3.4.2). */
export function isMemberLink(link: Link): boolean {
  return relationsOf(link).some((relation) => relation === 'item' || relation === 'hosts');
}

/** Whether a Link marks its target as Observable. */
export function isObservable({ p }: Link): boolean {
  return ((p?.bm ?? 0) & POLICY.observable) !== 0;
}

/** The URIs of a Link's endpoints, the preferred one first. */
export function endpointsOf({ eps = [] }: Link): string[] {
  return eps.toSorted((a, b) => (a.pri ?? 1) - (b.pri ?? 1)).map(({ ep }) => ep);
}

/** The ID of the Device that hosts a Link's target, in lower case, if the Link gives it. */
export function deviceIdOf({ href, anchor = '', di }: Link): string | undefined {
  const idIn = (uri: string): string | undefined => /^ocf:\/\/([^/?#]+)/i.exec(uri)?.[1];
  return (idIn(href) ?? idIn(anchor) ?? di)?.toLowerCase();
}

/** Whether a Link says where its target is hosted. One that does not is about the Device that holds the Link. */
export function isQualified(link: Link): boolean {
  return isFullUri(link.href) || isFullUri(link.anchor ?? '') || link.di !== undefined || endpointsOf(link).length > 0;
}

/** The fully qualified URI of a remote Link's target. */
export function uriOf(link: Link): string {
  if (isFullUri(link.href)) return link.href;
  const id = deviceIdOf(link);
  const origin = id === undefined ? (endpointsOf(link)[0] ?? link.anchor ?? '') : `ocf://${id}`;
  return `${origin.replace(/\/$/, '')}/${link.href.replace(/^\//, '')}`;
}
