import { quote } from '../../../base/error.js';
import { FAILURE } from '../../../base/status.js';
import { parseAddress } from '../../../translators/onem2m/address.js';
import { RSC } from '../../../translators/onem2m/status.js';
import { plainRetrieve } from '../read.js';
import type { Repair } from './repair.js';

/** OM2M answers 4000 for an address that is neither a resource ID of its own pattern nor starts with the CSEBase's name. */
export const malformedAddress: Repair = (send, cse) => async (request) => {
  const response = await send(request);
  const { rn } = cse.identity;
  if (response.rsc !== FAILURE.malformed.rsc) return response;
  const { prefix, segments } = parseAddress(request.to);
  if (segments[prefix] === rn) return response;

  // The address is at fault if it is refused with no other parameter, and the CSEBase's is not.
  const isMalformed = async (to: string): Promise<boolean> =>
    (await send(plainRetrieve(request, to))).rsc === FAILURE.malformed.rsc;
  if (!(await isMalformed(request.to)) || (await isMalformed(rn))) return response;
  return { rsc: RSC.notFound, pc: { 'm2m:dbg': `there is no resource ${quote(request.to)}` } };
};
