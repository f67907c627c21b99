import type { CseIdentity } from '../../../translators/onem2m/address.js';
import { OP } from '../../../translators/onem2m/primitive.js';
import type { Send } from '../link.js';
import { bareCseId } from './bare-cse-id.js';
import { bareItems } from './bare-items.js';
import { defaultResultContent } from './default-result-content.js';
import { emptyLists } from './empty-lists.js';
import { flatDescendants } from './flat-descendants.js';
import { ignoredSuffix } from './ignored-suffix.js';
import { malformedAddress } from './malformed-address.js';
import { plainerReadings } from './plainer-readings.js';
import { prefixedParameters } from './prefixed-parameters.js';
import type { Repair } from './repair.js';
import { repeatedStateTags } from './repeated-state-tags.js';
import { staleCount } from './stale-count.js';
import { swappedStateTags } from './swapped-state-tags.js';
import { unknownShortcut } from './unknown-shortcut.js';
import { unmatchedLabels } from './unmatched-labels.js';
import { unpublishedIds } from './unpublished-ids.js';
import { virtualBelowId } from './virtual-below-id.js';

// Most repairs wrap the link, and are listed here. Those that need more than one request can tell are called by name:
// `capped-children.ts` and `child-level.ts` by whoever lists children, and `stale-latest.ts` and `deleted-children.ts`
// by whoever deletes.

/** The repairs for each operation. Each sends through those that follow it. */
const REPAIRS = new Map<number, readonly Repair[]>([
  [
    OP.retrieve,
    [
      bareItems,
      prefixedParameters,
      defaultResultContent,
      swappedStateTags,
      flatDescendants,
      staleCount,
      repeatedStateTags,
      unmatchedLabels,
      unpublishedIds,
      unknownShortcut,
      virtualBelowId,
      ignoredSuffix,
      malformedAddress,
      bareCseId,
    ],
  ],
  [OP.create, [plainerReadings]],
  [OP.update, [bareItems, emptyLists]],
]);

/** Sends a request of the bridge's own, and gives the response that a CSE which follows the specification would. */
export function withRepairs(send: Send, cse: { readonly identity: CseIdentity }): Send {
  const repaired = new Map(
    [...REPAIRS].map(([op, repairs]) => [op, repairs.reduceRight<Send>((next, repair) => repair(next, cse), send)]),
  );
  return (request) => (repaired.get(request.op) ?? send)(request);
}
