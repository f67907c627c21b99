import { quote } from '../../../base/error.js';
import { parseAddress } from '../../../translators/onem2m/address.js';
import { parseResource } from '../../../translators/onem2m/resource.js';
import { RSC } from '../../../translators/onem2m/status.js';
import { idWithSuffix } from '../cse-address.js';
import type { Repair } from './repair.js';

/** Mobius 2 ignores what it cannot read after a resource ID, and answers with the resource that has the ID. */
export const ignoredSuffix: Repair = (send, cse) => async (request) => {
  const response = await send(request);
  const id = idWithSuffix(parseAddress(request.to), cse.identity)?.id;
  if (id === undefined || parseResource(response.pc)?.attributes.ri !== id) return response;
  return { rsc: RSC.notFound, pc: { 'm2m:dbg': `there is no resource ${quote(request.to)}` } };
};
