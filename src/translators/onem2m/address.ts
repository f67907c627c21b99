import { BridgeError, quote } from '../../base/error.js';
import { cut, percentDecode, percentEncode } from '../../formats/request-target.js';
import { escapeSegment, unescapeSegment } from '../../senml/name.js';

/** A To parameter in its parts (TS-0001, clause 7.2). */
export interface Address {
  /** How many of the segments come before the CSE-relative part: the CSE-ID, and before it the SP-ID. */
  readonly prefix: 0 | 1 | 2;
  readonly segments: readonly string[];
  /** The attribute after a `#`. */
  readonly fragment?: string;
}

/**
 * How To appears in a request target. `plain` is To itself, as in the specification's examples: `//sp/cse/x` and
 * `/cse/x`. `binding` is TS-0009's mapping, which CSEs use: `/_/sp/cse/x` and `/~/cse/x`. Both write `x` as `/x`.
 */
export type AddressStyle = 'plain' | 'binding';

/** Stands for the name of the CSEBase. */
export const SHORTCUT = '-';
export const LATEST = 'la';
export const OLDEST = 'ol';
export const FAN_OUT_POINT = 'fopt';

export function isVirtual(segment: string | undefined): boolean {
  return segment === LATEST || segment === OLDEST || segment === FAN_OUT_POINT;
}

/** Whether a path goes through the fan-out point of a group. */
export function fansOut(path: string): boolean {
  return path.includes(FAN_OUT_POINT) && path.split('/').includes(FAN_OUT_POINT);
}

/** How absolute and SP-relative addresses start. Some clients put the binding's `_` and `~` into To itself. */
const PREFIX_MARKERS = [
  [/^\/?_(\/|$)/, 2],
  [/^\/?~(\/|$)/, 1],
  [/^\/\//, 2],
  [/^\//, 1],
] as const;

export function parseAddress(to: string): Address {
  const [path, fragment] = cut(to, '#');
  const marker = /^[/_~]/.test(path) ? PREFIX_MARKERS.find(([pattern]) => pattern.test(path)) : undefined;
  const prefix = marker?.[1] ?? 0;
  const unmarked = marker ? path.replace(marker[0], '') : path;
  const rest = unmarked.endsWith('/') ? unmarked.slice(0, -1) : unmarked;
  const segments = rest === '' ? [] : rest.split('/');
  // A server upstream may resolve dot segments, and so reach a resource other than the one that was judged.
  const odd = segments.find((segment) => segment === '' || segment === '.' || segment === '..');
  if (odd !== undefined) throw new BridgeError('malformed', `the address ${quote(path)} has the segment ${quote(odd)}`);
  return { prefix, segments, fragment };
}

export function formatAddress({ prefix, segments }: Address): string {
  return '/'.repeat(prefix) + segments.join('/');
}

/** The To parameter for the path of a request target. A path with no marker is SP-relative only in the plain style. */
export function toOfUrlPath(urlPath: string, style: AddressStyle): string {
  const path = percentDecode(urlPath);
  if (/^\/~(\/|$)/.test(path)) return path.slice(2) || '/';
  if (/^\/_(\/|$)/.test(path)) return `/${path.slice(2)}`;
  return style === 'plain' || path.startsWith('//') ? path : path.replace(/^\//, '');
}

export function urlPathOf({ prefix, segments }: Address, style: AddressStyle): string {
  const start = style === 'binding' ? ['/', '/~/', '/_/'] : ['/', '/', '//'];
  return `${start[prefix] ?? '/'}${segments.map(percentEncode).join('/')}`;
}

/** An `ri` or `pi` without the CSE-ID that it has if it is SP-relative, as in `/id-in/cnt123`. */
export function cseRelativeId(id: string): string {
  return id.slice(id.lastIndexOf('/') + 1);
}

/** The path that names a resource's Records. */
export function pathOf(segments: readonly string[]): string {
  return segments.map(escapeSegment).join('/');
}

export function segmentsOf(path: string): string[] {
  return path === '' ? [] : path.split('/').map(unescapeSegment);
}

/** What a CSEBase says of itself. */
export interface CseIdentity {
  readonly rn: string;
  /** Such as `/id-in`. */
  readonly csi?: string;
  /** Such as `//example.net`. Most CSEs do not publish it, and then any is taken for theirs. */
  readonly spi?: string;
}

/** The CSE-relative rest of segments that start with a CSE's ID, or with its SP-ID and then that. */
export function afterCseId(segments: readonly string[], { csi, spi }: CseIdentity): string[] | undefined {
  const is = (id: string | undefined, at: number): boolean =>
    id !== undefined && id.replace(/^\/+/, '') === segments[at];
  if (is(csi, 1) && (spi === undefined || is(spi, 0))) return segments.slice(2);
  return is(csi, 0) ? segments.slice(1) : undefined;
}

/** The segments below the CSEBase, if CSE-relative segments are a structured address. */
export function belowCseBase(segments: readonly string[], rn: string): string[] | undefined {
  const [first = SHORTCUT, ...rest] = segments;
  return first === SHORTCUT || first === rn ? rest : undefined;
}
