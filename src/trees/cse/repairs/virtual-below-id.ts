import { isVirtual, parseAddress } from '../../../translators/onem2m/address.js';
import { RSC } from '../../../translators/onem2m/status.js';
import { idWithSuffix } from '../cse-address.js';
import { plainRetrieve } from '../read.js';
import { structuredAddress } from '../structured-address.js';
import type { Repair } from './repair.js';
import { unknownShortcut } from './unknown-shortcut.js';

/** tinyIoT and OM2M find `la`, `ol` and `fopt` only below a structured address. */
export const virtualBelowId: Repair = (send, cse) => async (request) => {
  const response = await send(request);
  if (response.rsc !== RSC.notFound) return response;
  const { prefix, segments } = parseAddress(request.to);
  const suffix = idWithSuffix({ prefix, segments }, cse.identity)?.suffix;
  if (!suffix || !isVirtual(suffix[0])) return response;

  const byId = { prefix, segments: segments.slice(0, prefix + 1) };
  // After a CSE-ID, the structured address has `-` for the CSEBase.
  const sendByName = unknownShortcut(send, cse);
  const structured = await structuredAddress(byId, cse.identity, (to) => sendByName(plainRetrieve(request, to)));
  return structured === undefined ? response : sendByName({ ...request, to: [structured, ...suffix].join('/') });
};
