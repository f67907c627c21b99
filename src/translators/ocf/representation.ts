import { BridgeError, quote } from '../../base/error.js';
import { entriesOf, type ValueMap } from '../../base/value.js';
import { percentDecode, percentEncode } from '../../formats/request-target.js';
import { escapeSegment, joinName, nameFault, resourceOf, unescapeSegment } from '../../senml/name.js';
import type { NamedRecord, ResolvedRecord } from '../../senml/record.js';
import { attributesOf, valueToRecord } from '../../senml/value.js';

/** The name of the Record that holds a Property. */
export function nameOfProperty(path: string, property: string): string {
  return joinName(path, escapeSegment(property));
}

/**
 * A Record for each Property of the Resource at `path`.
 *
 * @example
 * repToRecords('light/1', { value: true }); // [{ n: 'light/1/value', vb: true }]
 */
export function repToRecords(path: string, rep: object): ResolvedRecord[] {
  return entriesOf(rep as ValueMap).map(([property, value]) => valueToRecord(nameOfProperty(path, property), value));
}

/**
 * The reverse of `repToRecords`. Records of other resources are left out, and of several of one name the latest counts.
 *
 * @example
 * recordsToRep('light/1', [{ n: 'light/1/value', vb: true }]); // { value: true }
 */
export function recordsToRep(path: string, records: readonly NamedRecord[]): ValueMap {
  return attributesOf(records.filter(({ n }) => resourceOf(n) === path) as ResolvedRecord[]);
}

/**
 * The path of the Resource that a relative reference names, on a device whose Resources lie below `mount`.
 *
 * @example
 * pathOfHref('/light/a,b', 'hall'); // 'hall/light/a:2Cb'
 */
export function pathOfHref(href: string, mount = ''): string {
  const segments = href
    .replace(/^\/|[?#].*$/gs, '')
    .split('/')
    .map(percentDecode);
  const path = joinName(mount, segments.map(escapeSegment).join('/'));
  if (!isFullUri(href) && !nameFault(path) && !segments.some((segment) => /^\.{0,2}$/.test(segment))) return path;
  throw new BridgeError('malformed', `the href ${quote(href)} must be the path of a resource, such as "/light/1"`);
}

/**
 * The reverse of `pathOfHref`.
 *
 * @example
 * hrefOfPath('hall/light/a:20b', 'hall'); // '/light/a%20b'
 */
export function hrefOfPath(path: string, mount = ''): string {
  const segments = path.slice(mount === '' ? 0 : mount.length + 1).split('/');
  return `/${segments.map((segment) => percentEncode(identifierOf(segment))).join('/')}`;
}

/** A colon that escapes nothing is the name's own, as in `2001:db8::2`. */
export function identifierOf(segment: string): string {
  const identifier = unescapeSegment(segment);
  return escapeSegment(identifier) === segment ? identifier : segment;
}

/** Whether a reference has a scheme or an authority, as that of a remote Resource has. */
export function isFullUri(href: string): boolean {
  return /^([a-z][a-z\d+.-]*:|\/\/)/i.test(href);
}
