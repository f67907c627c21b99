import { listOf } from '../../../base/collections.js';
import { entriesOf, isMap, type Value } from '../../../base/value.js';
import type { Repair } from './repair.js';

/** In the responses of a group's members, OM2M writes `m2m:rsc` for `rsc` and so on, and a refusal's content as text. */
export const prefixedParameters: Repair = (send) => async (request) => {
  const response = await send(request);
  const aggregated = response.pc?.['m2m:agr'];
  const members = isMap(aggregated) ? listOf(aggregated['m2m:rsp'] ?? []) : [];
  if (!members.some((member) => isMap(member) && 'm2m:rsc' in member)) return response;
  return { ...response, pc: { 'm2m:agr': { 'm2m:rsp': members.map(withoutPrefixes) } } };
};

function withoutPrefixes(member: Value): Value {
  if (!isMap(member)) return member;
  const own = Object.fromEntries(entriesOf(member).map(([name, value]) => [name.replace(/^m2m:/, ''), value]));
  return typeof own.pc === 'string' ? { ...own, pc: { 'm2m:dbg': own.pc } } : own;
}
