import { DEFAULT_LIMITS } from '../../base/limits.js';
import type { ValueMap } from '../../base/value.js';
import { formatAddress, SHORTCUT, type Address, type CseIdentity } from '../../translators/onem2m/address.js';
import { lineageOf } from '../../translators/onem2m/lineage.js';
import type { ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { parseResource } from '../../translators/onem2m/resource.js';
import { RSC } from '../../translators/onem2m/status.js';
import { addressOfId } from './cse-address.js';

/** The structured address for an unstructured one, or undefined if the originator of `retrieve` cannot find that out. */
export async function structuredAddress(
  { prefix, segments }: Address,
  { rn }: CseIdentity,
  retrieve: (to: string) => Promise<ResponsePrimitive>,
  limit = DEFAULT_LIMITS.nesting,
): Promise<string | undefined> {
  const id = segments[prefix] ?? '';
  const at = (...own: string[]): string => formatAddress({ prefix, segments: [...segments.slice(0, prefix), ...own] });
  const read = async (to: string): Promise<ValueMap | undefined> => {
    const { rsc, pc } = await retrieve(to);
    return rsc === RSC.ok ? parseResource(pc)?.attributes : undefined;
  };
  const addressOf = (each: string): string => addressOfId(each, at(id));
  const lineage = await lineageOf(at(id), { read, addressOf, limit });
  const names = lineage.filter(({ pi }) => pi !== undefined).map((each) => each.rn);
  if (names.length === 0) return undefined;
  // An ancestor that the caller may not read is taken for the CSEBase, so the result needs a check.
  const address = at(prefix === 0 ? rn : SHORTCUT, ...names);
  const ri = (await read(address))?.ri;
  return typeof ri === 'string' && addressOf(ri) === at(id) ? address : undefined;
}
