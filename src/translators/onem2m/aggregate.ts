import { isMap, type ValueMap } from '../../base/value.js';
import type { ResponsePrimitive } from './primitive.js';

/** The content of a fan-out point's response. */
export function aggregate(responses: ResponsePrimitive[]): ValueMap {
  return { 'm2m:agr': { 'm2m:rsp': responses } };
}

/** The members' responses, if content is a fan-out point's. */
export function aggregatedResponses(content: ValueMap | undefined): ResponsePrimitive[] | undefined {
  const aggregated = content?.['m2m:agr'];
  if (!isMap(aggregated)) return undefined;
  const responses = [aggregated['m2m:rsp'] ?? aggregated.rsp ?? []].flat().filter(isMap);
  // Mobius 2 writes the status as a string.
  return responses.map(({ rsc, rqi, pc, ...rest }) => ({
    rsc: Number(rsc ?? 0),
    rqi: typeof rqi === 'string' ? rqi : undefined,
    ...rest,
    pc: isMap(pc) ? pc : undefined,
  }));
}
