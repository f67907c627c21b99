import { isVirtual, parseAddress } from '../../../translators/onem2m/address.js';
import { isSuccess, RSC } from '../../../translators/onem2m/status.js';
import { idWithSuffix } from '../cse-address.js';
import { isDenial } from '../granted-attributes.js';
import type { Repair } from './repair.js';

/**
 * tinyIoT and OM2M let no application read the CSEBase, so the bridge cannot tell whether an address starts with the CSE's own
 * IDs. An address that fails and may do so is tried as SP-relative.
 */
export const unpublishedIds: Repair = (send, cse) => async (request) => {
  const response = await send(request);
  if (cse.identity.csi !== undefined || isSuccess(response.rsc)) return response;
  const { prefix, segments } = parseAddress(request.to);
  const suffix = idWithSuffix({ prefix, segments }, cse.identity)?.suffix;
  const mayStartWithCseId = prefix === 0 && response.rsc === RSC.notFound && suffix && !isVirtual(suffix[0]);
  if (prefix !== 2 && !mayStartWithCseId) return response;

  const asSpRelative = await send({ ...request, to: `/${segments.slice(prefix === 2 ? 1 : 0).join('/')}` });
  // A refusal shows that something is there, which matters to whoever asks who owns the address.
  return isSuccess(asSpRelative.rsc) || isDenial(asSpRelative) ? asSpRelative : response;
};
