import type { PathQuery } from '../../engine/tree.js';
import { attributeOf, resourceOf, unescapeSegment } from '../../senml/name.js';
import { isVirtual, parseAddress } from '../../translators/onem2m/address.js';
import { placeOf, toOfPath } from './cse-address.js';

// A read claims the address that it uses, and a patch claims both the structured and the unstructured one. So they
// overlap whichever each of them names, and only the patch has to ask the CSE.

/** What a read touches, in the CSE that is mounted as `mount`. */
export function extentOfRead({ path, depth }: PathQuery, mount: string): PathQuery[] {
  const to = toOfPath(path);
  if (to === undefined) return [];
  const own = pathOfTo(to, mount);
  const holder = isVirtual(attributeOf(own)) ? resourceOf(own) : own;
  const [, marker = '', ...rest] = holder.split('/');
  const isOneId = marker === ':' && rest.length === 1 && depth === 0;
  // What lies below an ID, or behind a CSE-ID that may be this CSE's own, could be anything.
  if (/^:+$/.test(marker) && !isOneId) return [wholeMount(mount)];
  return [
    { path: own, depth },
    { path: holder, depth: 0 },
  ];
}

/** What a patch of one resource touches. Without its structured address, that cannot be told. */
export function extentOfWrite(structured: string | undefined, ri: string, depth: number, mount: string): PathQuery[] {
  if (structured === undefined) return [wholeMount(mount)];
  return [structured, ri].map((to) => ({ path: pathOfTo(to, mount), depth }));
}

/** The one spelling of an address's path. */
export function pathOfTo(to: string, mount: string): string {
  return placeOf(parseAddress(to), { rn: unescapeSegment(mount) }).path;
}

function wholeMount(path: string): PathQuery {
  return { path, depth: Infinity };
}
