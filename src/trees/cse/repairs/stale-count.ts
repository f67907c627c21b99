import { isMap } from '../../../base/value.js';
import { CONTENT_STATUS } from '../page.js';
import { UNLIMITED } from './capped-children.js';
import type { Repair } from './repair.js';

/**
 * Mobius 2 does not lower `cni` when an instance is deleted, so a whole history would seem to be cut. It shows itself by
 * its flat list of descendants, and marks each list that it cuts as partial. This marks its other lists of direct
 * children as full, which counts for more than `cni` does.
 */
export const staleCount: Repair = (send) => async (request) => {
  const response = await send(request);
  // It does not mark a list that a smaller `lim` has cut.
  const asksForAll = request.fc?.lvl === 1 && request.fc.lim === UNLIMITED;
  if (!asksForAll || response.cnst !== undefined || !isMap(response.pc?.['m2m:rsp'])) return response;
  return { ...response, cnst: CONTENT_STATUS.full };
};
