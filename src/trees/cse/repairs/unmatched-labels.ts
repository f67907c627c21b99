import { FAILURE } from '../../../base/status.js';
import { isMap } from '../../../base/value.js';
import { RCN } from '../../../translators/onem2m/primitive.js';
import type { Repair } from './repair.js';

/**
 * Mobius 2 finds no instance by a label, and reports success. It shows itself by its flat list of descendants, and an
 * empty one then becomes the refusal of a CSE that lacks the condition.
 */
export const unmatchedLabels: Repair = (send) => async (request) => {
  const response = await send(request);
  if (request.fc?.lbl === undefined || request.rcn !== RCN.attributesAndChildren) return response;
  const lists = response.pc?.['m2m:rsp'];
  if (!isMap(lists) || Object.keys(lists).length > 0) return response;
  return { rsc: FAILURE['not-implemented'].rsc, pc: { 'm2m:dbg': 'the CSE finds no child resource by its labels' } };
};
