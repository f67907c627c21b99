import type { Plan } from '../engine/tree.js';
import { escapeSegment } from '../senml/name.js';
import type { Store } from './store.js';

/** Takes the next `count` sender sequence numbers of an OSCORE context, for good, and resolves to the first. */
export async function reserveSequenceNumbers(store: Store, context: string, count: number): Promise<number> {
  const n = `.bridge/oscore/sequence/${escapeSegment(context)}`;
  let first = 0;
  const plan: Plan = ([before]) => {
    first = Number(before?.v ?? 0);
    return [{ before, after: { n, v: first + count } }];
  };
  await store.update([{ n }], plan, {});
  return first;
}
