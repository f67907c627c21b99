import { formatAddress, parseAddress, SHORTCUT } from '../../../translators/onem2m/address.js';
import { isSuccess, RSC } from '../../../translators/onem2m/status.js';
import type { Repair } from './repair.js';

/**
 * OM2M and Mobius 2 do not know `-` for the CSEBase. The bridge sends the name wherever it knows that an address is on
 * this CSE. After a CSE-ID that it could not learn, it tries the name when `-` finds nothing.
 */
export const unknownShortcut: Repair = (send, cse) => async (request) => {
  const response = await send(request);
  if (cse.identity.csi !== undefined || response.rsc !== RSC.notFound) return response;
  const { prefix, segments } = parseAddress(request.to);
  if (segments[prefix] !== SHORTCUT) return response;
  const byName = await send({
    ...request,
    to: formatAddress({ prefix, segments: segments.with(prefix, cse.identity.rn) }),
  });
  return isSuccess(byName.rsc) ? byName : response;
};
