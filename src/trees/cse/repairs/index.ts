import type { CseIdentity } from '../../../translators/onem2m/address.js';
import type { Send } from '../link.js';
import { defaultResultContent } from './default-result-content.js';
import { flatDescendants } from './flat-descendants.js';
import { ignoredSuffix } from './ignored-suffix.js';
import type { Repair } from './repair.js';
import { unpublishedIds } from './unpublished-ids.js';
import { virtualBelowId } from './virtual-below-id.js';

/** Each sends through those that follow it. */
const RETRIEVE_REPAIRS: readonly Repair[] = [
  defaultResultContent,
  flatDescendants,
  unpublishedIds,
  virtualBelowId,
  ignoredSuffix,
];

/** Sends a RETRIEVE, and gives the response that a CSE which follows the specification would. */
export function withRepairs(send: Send, cse: { readonly identity: CseIdentity }): Send {
  return RETRIEVE_REPAIRS.reduceRight((next, repair) => repair(next, cse), send);
}
