import { rootOf, unescapeSegment } from '../../senml/name.js';
import {
  afterCseId,
  belowCseBase,
  cseRelativeId,
  formatAddress,
  parseAddress,
  pathOf,
  segmentsOf,
  SHORTCUT,
  type Address,
  type CseIdentity,
} from '../../translators/onem2m/address.js';

// Every resource that is reached through the CSE has a path below the mount's name. A structured address is that
// path, with that name for the CSEBase. Any other follows a segment of colons, which no escaped identifier can be: `cse-in/:/cnt123` is a resource ID,
// `cse-in/::/id-mn/…` is on another CSE, and `cse-in/:::/example.net/id-mn/…` on another service provider's.

const MARKERS = [':', '::', ':::'];
/** Most paths are structured, and have only names that nothing escapes or reads a meaning into. */
const PLAIN_PATH = /^[^/]+(\/\w[\w.-]*)*$/;
const PLAIN_NAME = /^[A-Za-z\d][\w.-]*$/;

/** A CSE's two names. */
export interface Naming {
  /** That of the mount. */
  readonly name: string;
  readonly identity: CseIdentity;
}

/** The path for an address that a caller gave, who may start it with the mount's name. */
export function pathOfAddress(address: Address, naming: Naming): string {
  const { prefix, segments } = address;
  const { identity } = naming;
  // A mount that goes by its CSE-ID is still reached at `id-in/cse-in/x`.
  const isSpRelative =
    afterCseId(segments, identity) !== undefined && [identity.rn, SHORTCUT].includes(segments[1] ?? '');
  const startsWithMount = prefix === 0 && segments[0] === unescapeSegment(naming.name) && !isSpRelative;
  return pathOfOwn(startsWithMount ? { prefix, segments: segments.with(0, identity.rn) } : address, naming);
}

/** The one path for an address as the CSE knows it. */
export function pathOfTo(to: string, naming: Naming): string {
  return pathOfOwn(parseAddress(to), naming);
}

function pathOfOwn(address: Address, { name, identity }: Naming): string {
  const { prefix, segments } = ownAddress(address, identity);
  const below = prefix === 0 ? belowCseBase(segments, identity.rn) : undefined;
  if (below) return below.length > 0 ? `${name}/${pathOf(below)}` : name;
  return [name, MARKERS[prefix], pathOf(segments)].join('/');
}

/** Whether an address starts with the CSEBase or one of the CSE's IDs, or has the CSEBase where a CSE-ID would be followed by it. */
export function isOwnAddress({ segments }: Address, identity: CseIdentity): boolean {
  return (
    segments.slice(0, 2).some((segment) => belowCseBase([segment], identity.rn)) ||
    !!afterCseId(segments, identity) ||
    startsWithSpId(segments, identity)
  );
}

/** The To parameter for an `ri` or `pi` that was read at the address `source`. */
export function addressOfId(id: string, source: string): string {
  const { prefix, segments } = parseAddress(source);
  return formatAddress({ prefix, segments: [...segments.slice(0, prefix), cseRelativeId(id)] });
}

/** The parts of an address that goes on after a resource ID, as `cnt123/la` does. */
export function idWithSuffix(
  { prefix, segments }: Address,
  { rn }: CseIdentity,
): { id: string; suffix: string[] } | undefined {
  const [id = '', ...suffix] = segments.slice(prefix);
  return suffix.length === 0 || belowCseBase([id], rn) ? undefined : { id, suffix };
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
  // Another CSE of the same service provider has an SP-relative address too, which more CSEs can route.
  if (prefix !== 1 && startsWithSpId(segments, identity)) return { prefix: 1, segments: segments.slice(1) };
  return prefix === 0 && startsWithCseId ? { prefix: 1, segments } : address;
}

function startsWithSpId([first, ...rest]: readonly string[], { spi }: CseIdentity): boolean {
  return rest.length > 0 && spi?.replace(/^\/+/, '') === first;
}

/** The one path for the resource that a path leads to, or undefined if no resource can have that path. */
export function canonicalPath(path: string, naming: Naming): string | undefined {
  if (PLAIN_PATH.test(path)) return path;
  const to = toOfPath(path, naming.identity);
  return to === undefined ? undefined : pathOfTo(to, naming);
}

/** Whether a path below the mount's name is anything but a structured address. */
export function hasMarker(path: string): boolean {
  return path.includes('/:') && MARKERS.includes(path.split('/')[1] ?? '');
}

/** Whether a path goes by a resource ID on the mounted CSE itself. */
export function isResourceId(path: string): boolean {
  return path.split('/')[1] === MARKERS[0];
}

/** The To parameter for a path below the mount's name, or undefined if no resource can have that path. */
export function toOfPath(path: string, { rn }: CseIdentity): string | undefined {
  if (PLAIN_PATH.test(path) && PLAIN_NAME.test(rn)) return rn + path.slice(rootOf(path).length);
  const segments = segmentsOf(path);
  const prefix = MARKERS.indexOf(path.split('/')[1] ?? '');
  const own = prefix < 0 ? segments.with(0, rn) : segments.slice(2);
  // RFC 8790, section 6: a name must not get a special interpretation on its way upstream.
  const isSpecial = (segment: string): boolean => /^\.{0,2}$|[/#]/.test(segment);
  if (own.length === 0 || own.some(isSpecial) || own[0] === '~' || own[0] === '_') return undefined;
  return '/'.repeat(Math.max(prefix, 0)) + own.join('/');
}
