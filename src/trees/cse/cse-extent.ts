import type { PathQuery } from '../../engine/tree.js';
import { attributeOf, depthOf, resourceOf } from '../../senml/name.js';
import { fansOut, isVirtual } from '../../translators/onem2m/address.js';
import { canonicalPath, hasMarker, isResourceId, pathOfTo, type Naming } from './cse-address.js';

// A read claims the address that it uses, and a patch claims both the structured and the unstructured one. So they
// overlap whichever each of them names, and only the patch has to ask the CSE.

/** What a read touches. A group's members may be anywhere. */
export function extentOfRead({ path, depth }: PathQuery, mount: Naming): PathQuery[] {
  const own = canonicalPath(path, mount);
  if (own === undefined) return [];
  if (fansOut(path)) return [wholeMount(mount)];
  const holder = isVirtual(attributeOf(own)) ? resourceOf(own) : own;
  // What lies below an ID, or behind a CSE-ID that may be this CSE's own, could be anything.
  if (hasMarker(holder) && !(isResourceId(holder) && depthOf(holder) === 3 && depth === 0)) return [wholeMount(mount)];
  return [
    { path: own, depth },
    { path: holder, depth: 0 },
  ];
}

/** What a patch of one resource touches. Without both of its addresses, that cannot be told. */
export function extentOfWrite(
  structured: string | undefined,
  ri: string | undefined,
  depth: number,
  mount: Naming,
): PathQuery[] {
  if (structured === undefined || ri === undefined) return [wholeMount(mount)];
  return [structured, ri].map((to) => ({ path: pathOfTo(to, mount), depth }));
}

function wholeMount({ name: path }: Naming): PathQuery {
  return { path, depth: Infinity };
}
