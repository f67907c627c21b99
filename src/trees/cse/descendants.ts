import { formatAddress, parseAddress } from '../../translators/onem2m/address.js';
import { isInstance } from '../../translators/onem2m/resource-type.js';
import { tyOf, type Resource } from '../../translators/onem2m/resource.js';
import { parseTimestamp } from '../../translators/onem2m/timestamp.js';

export function isInstanceResource(resource: Resource): boolean {
  return isInstance(tyOf(resource));
}

/** NaN if the resource does not say. */
export function createdAt({ attributes: { ct } }: Resource): number {
  return (typeof ct === 'string' ? parseTimestamp(ct) : undefined) ?? NaN;
}

/** Mobius lists by name, and stamps whole seconds. Within one of those, an instance's `st` tells its place. */
export function inOrderOfCreation(children: readonly Resource[]): Resource[] {
  return children
    .map((child) => ({ child, ct: createdAt(child), st: isInstanceResource(child) ? Number(child.attributes.st) : 0 }))
    .sort((a, b) => a.ct - b.ct || a.st - b.st || 0)
    .map(({ child }) => child);
}

/** The To parameter of a child. Its ID serves wherever the parent is, as no name may follow an unstructured address. */
export function addressBelow(parent: string, { attributes: { ri, rn } }: Resource): string {
  const { prefix, segments } = parseAddress(parent);
  const own =
    typeof ri === 'string' ? [...segments.slice(0, prefix), ri] : [...segments, typeof rn === 'string' ? rn : ''];
  return formatAddress({ prefix, segments: own });
}
