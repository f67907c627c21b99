import type { Plan } from '../engine/tree.js';
import { escapeSegment } from '../senml/name.js';
import type { Store } from './store.js';

/**
 * Takes the next `count` sender sequence numbers of an OSCORE key, for good, and resolves to the first. That is at
 * least `least`, and past the counter under the context's `name`, where release 0.1.0 kept it.
 */
export async function reserveSequenceNumbers(
  store: Store,
  fingerprint: string,
  count: number,
  { least = 0, name = fingerprint } = {},
): Promise<number> {
  const nameOf = (counter: string): string => `.bridge/oscore/sequence/${escapeSegment(counter)}`;
  const n = nameOf(fingerprint);
  let first = 0;
  const plan: Plan = (counters) => {
    first = Math.max(least, ...counters.map(({ v }) => Number(v)));
    return [{ before: counters.find((counter) => counter.n === n), after: { n, v: first + count } }];
  };
  await store.update([{ n }, { n: nameOf(name) }], plan, {});
  return first;
}
