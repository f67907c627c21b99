import { isInstanceResource } from '../descendants.js';
import type { RequestPrimitive, ResponsePrimitive } from '../../../translators/onem2m/primitive.js';
import { parseResource } from '../../../translators/onem2m/resource.js';
import type { Repair } from './repair.js';

/**
 * ACME takes `stb` for "smaller than" and `sts` for "bigger than". Asked for the instances between two state tags, it
 * then gives none, and gives them for the two swapped, which no instance can meet on a CSE that is right.
 */
export const swappedStateTags: Repair = (send) => {
  let isSwapped: boolean | undefined;
  const swapped = (request: RequestPrimitive): Promise<ResponsePrimitive> =>
    send({ ...request, fc: { ...request.fc, stb: request.fc?.sts, sts: request.fc?.stb } });
  const hasInstances = ({ pc }: ResponsePrimitive): boolean =>
    parseResource(pc)?.children.some(isInstanceResource) ?? false;

  return async (request) => {
    const { stb, sts } = request.fc ?? {};
    // An address with a CSE-ID may lead to another CSE.
    if ((stb ?? sts) === undefined || request.to.startsWith('/')) return send(request);
    if (isSwapped) return swapped(request);
    const response = await send(request);
    if (isSwapped === false || !(Number(stb) < Number(sts))) return response;
    const other = hasInstances(response) ? undefined : await swapped(request);
    if (other && !hasInstances(other)) return response;
    isSwapped = other !== undefined;
    return other ?? response;
  };
};
