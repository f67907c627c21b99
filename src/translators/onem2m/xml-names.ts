import { anyAttributeUse, attributeUse, type AttributeType } from './attribute-table.js';
import { FLEX_CONTAINER, isSpecialized, typeByRoot } from './resource-type.js';

const ONEM2M = 'http://www.onem2m.org/xml/protocols';

/** The prefixes that JSON and CBOR use for oneM2M's namespaces (TS-0004 and TS-0023). */
const NAMESPACES = new Map([
  ['m2m', ONEM2M],
  ['agd', `${ONEM2M}/agriculturedomain`],
  ['cid', `${ONEM2M}/citydomain`],
  ['cod', `${ONEM2M}/commondomain`],
  ['hed', `${ONEM2M}/healthdomain`],
  ['hod', `${ONEM2M}/homedomain`],
  ['hd', `${ONEM2M}/homedomain`],
  ['ind', `${ONEM2M}/industrydomain`],
  ['mad', `${ONEM2M}/managementdomain`],
  ['psd', `${ONEM2M}/publicsafetydomain`],
  ['rad', `${ONEM2M}/railwaydomain`],
  ['ved', `${ONEM2M}/vehiculardomain`],
  ['xsi', 'http://www.w3.org/2001/XMLSchema-instance'],
]);

/** JSON does not say which namespace a vendor's prefix stands for, so that gets a stand-in. */
export function namespaceOf(prefix: string): string {
  return NAMESPACES.get(prefix) ?? `urn:onem2m:prefix:${prefix}`;
}

/** JSON's prefix for an element that XML writes with `prefix`, bound to `namespace`. */
export function canonicalPrefix(prefix: string, namespace: string | undefined): string {
  if (namespace !== undefined && NAMESPACES.get(prefix) !== namespace) {
    for (const [known, uri] of NAMESPACES) if (uri === namespace) return known;
  }
  return prefix === '' ? 'm2m' : prefix;
}

/** The elements whose one child is a root element in its own right. */
export const CONTENT_HOLDERS: ReadonlySet<string> = new Set(['pc', 'rep']);

/** A reference to a child has its name and type as XML attributes, and its address as text. */
export const CHILD_REFERENCES: ReadonlySet<string> = new Set(['ch', 'rrf']);

const NOT_RESOURCES = new Set(
  ['rqp', 'rsp', 'agr', 'sgn', 'agn', 'rrl', 'rce', 'atrl', 'uril', 'uri', 'dbg'].map((name) => `m2m:${name}`),
);

export function isResourceRoot(name: string): boolean {
  return name.includes(':') && !NOT_RESOURCES.has(name);
}

/** The type of a resource's attribute. A specialization's own attribute has none, even if it looks like a short name. */
export function attributeType(name: string, root: string): AttributeType | undefined {
  const { key, ty } = typeByRoot(root) ?? FLEX_CONTAINER;
  return attributeUse(name, key) ?? (isSpecialized(ty) ? undefined : anyAttributeUse(name));
}
