import { BridgeError } from '../base/error.js';
import { sameValue } from '../base/value.js';
import { each, filtered, mapped, type Work } from '../base/work.js';
import { DEFAULT_VERSION, type ResolvedRecord } from '../senml/record.js';
import { RecordIndex } from './match.js';
import type { Change } from './tree.js';

/** A resolved Patch Record, and its position in its pack. */
export interface PatchStep {
  readonly record: ResolvedRecord;
  readonly position: number;
}

/** One place in the Target Pack, over the course of a patch. */
interface Slot {
  readonly before?: ResolvedRecord;
  after?: ResolvedRecord;
}

interface TargetRecord {
  readonly record: ResolvedRecord;
  readonly slot: Slot;
}

const ALWAYS_WRITTEN = new WeakSet<ResolvedRecord>();

/** Marks a current Record so that a Patch Record for it is a change even if it has the same value. */
export function alwaysWritten(record: ResolvedRecord): ResolvedRecord {
  ALWAYS_WRITTEN.add(record);
  return record;
}

/** Applies Patch Records in sequence (RFC 8790, section 3.2), and returns what differs at the end. */
export function* planPatch(steps: readonly PatchStep[], current: readonly ResolvedRecord[]): Work<Change[]> {
  const index = new RecordIndex<TargetRecord>();
  const slots = yield* mapped(current, (record): Slot => {
    const slot = { before: record, after: record };
    index.add({ record, slot });
    return slot;
  });

  yield* each(steps, ({ record, position }) => {
    const matches = index.matching(record);
    if (matches.length > 1) {
      const reason = `matches ${matches.length} Target Records, and may match only one: give its time or unit`;
      throw new BridgeError('conflict', reason, { record: position, name: record.n });
    }
    const [target] = matches;
    const slot = target?.slot ?? {};
    if (target) index.delete(target);
    else slots.push(slot);
    slot.after = record.v === null ? undefined : asTargetRecord(record);
    if (slot.after) index.add({ record: slot.after, slot });
  });
  return (yield* filtered(slots, isChange)) as Change[];
}

function isChange({ before, after }: Slot): boolean {
  return before !== after && ((before !== undefined && ALWAYS_WRITTEN.has(before)) || !sameValue(before, after));
}

/** Versions up to the default mean the same, so a Target Pack need not tell them apart. */
export function asTargetRecord(record: ResolvedRecord): ResolvedRecord {
  if (record.bver === undefined || record.bver > DEFAULT_VERSION) return record;
  const { bver, ...rest } = record;
  return rest;
}
