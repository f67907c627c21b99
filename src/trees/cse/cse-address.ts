import { escapeSegment } from '../../senml/name.js';
import {
  afterCseId,
  belowCseBase,
  formatAddress,
  isVirtual,
  pathOf,
  segmentsOf,
  SHORTCUT,
  type Address,
  type CseIdentity,
  type CsePlace,
} from '../../translators/onem2m/address.js';

// Every resource that is reached through the CSE has a path below the CSEBase's name. A structured address is that
// path. Any other follows a segment of colons, which no escaped identifier can be: `cse-in/:/cnt123` is a resource ID,
// `cse-in/::/id-mn/…` is on another CSE, and `cse-in/:::/example.net/id-mn/…` on another service provider's.

const MARKERS = [':', '::', ':::'];

/** Whether an address may start with a CSE-ID. In a URL, `/id-in/x` is how the specification writes `/~/id-in/x`. */
export function needsIdentity({ prefix, segments }: Address, rn: string): boolean {
  return prefix > 0 || (segments.length > 1 && !belowCseBase(segments, rn) && !isVirtual(segments[1]));
}

export function placeOf(address: Address, identity: CseIdentity): CsePlace {
  const { prefix, segments } = ownAddress(address, identity);
  const below = prefix === 0 ? belowCseBase(segments, identity.rn) : undefined;
  if (below) return { to: [identity.rn, ...below].join('/'), path: pathOf([identity.rn, ...below]) };
  return {
    to: formatAddress({ prefix, segments }),
    path: [escapeSegment(identity.rn), MARKERS[prefix], pathOf(segments)].join('/'),
  };
}

/** The address as CSE-relative if it is on this CSE, and else with the prefix that it really has. */
function ownAddress(address: Address, identity: CseIdentity): Address {
  const { prefix, segments } = address;
  const [first, second] = segments;
  const startsWithCseId = second === identity.rn || second === SHORTCUT;
  // `/cse-in/x` is a common slip for `cse-in/x`.
  if (first === identity.rn && (prefix === 0 || (prefix === 1 && !startsWithCseId))) return { prefix: 0, segments };
  if (first === SHORTCUT) return { prefix: 0, segments };

  const relative = afterCseId(segments, identity);
  const isHere = relative && (prefix === 0 || prefix === segments.length - relative.length);
  if (isHere && (prefix > 0 || segments.length > 1)) return { prefix: 0, segments: relative };
  return prefix === 0 && startsWithCseId ? { prefix: 1, segments } : address;
}

/** Whether a path below the CSEBase's name is anything but a structured address. */
export function hasMarker(path: string): boolean {
  return MARKERS.includes(path.split('/')[1] ?? '');
}

/** The To parameter for a path below the CSEBase's name, or undefined if no resource can have that path. */
export function toOfPath(path: string): string | undefined {
  const segments = segmentsOf(path);
  const prefix = MARKERS.indexOf(path.split('/')[1] ?? '');
  const own = prefix < 0 ? segments : segments.slice(2);
  // RFC 8790, section 6: a name must not get a special interpretation on its way upstream.
  const isSpecial = (segment: string): boolean => /^\.{0,2}$|[/#]/.test(segment);
  if (own.length === 0 || own.some(isSpecial) || own[0] === '~' || own[0] === '_') return undefined;
  return '/'.repeat(Math.max(prefix, 0)) + own.join('/');
}
