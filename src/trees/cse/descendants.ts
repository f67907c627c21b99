import { isInstance } from '../../translators/onem2m/resource-type.js';
import { tyOf, type Resource } from '../../translators/onem2m/resource.js';
import { addressOfId } from './cse-address.js';

export function isInstanceResource(resource: Resource): boolean {
  return isInstance(tyOf(resource));
}

/** The To parameter of a child. Its ID serves wherever the parent is, as no name may follow an unstructured address. */
export function addressBelow(parent: string, { attributes: { ri, rn } }: Resource): string {
  return typeof ri === 'string' ? addressOfId(ri, parent) : `${parent}/${typeof rn === 'string' ? rn : ''}`;
}
