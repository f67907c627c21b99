import { FAILURE } from '../../../base/status.js';
import { isMap } from '../../../base/value.js';
import { UNLIMITED } from './capped-children.js';
import type { Repair } from './repair.js';

/**
 * Each worker process of Mobius 2 counts an instance's `st` on from its own copy of the container, so a new instance may
 * get that of a far older one. A search by state tags would miss it. Mobius 2 shows itself by its flat list of
 * descendants, which then becomes the refusal of a CSE that lacks those conditions.
 */
export const repeatedStateTags: Repair = (send) => async (request) => {
  const response = await send(request);
  const { stb, sts, lim } = request.fc ?? {};
  // A caller's own query is left to the CSE.
  if ((stb ?? sts) === undefined || lim !== UNLIMITED || !isMap(response.pc?.['m2m:rsp'])) return response;
  return { rsc: FAILURE['not-implemented'].rsc, pc: { 'm2m:dbg': "the CSE's state tags are in no order" } };
};
