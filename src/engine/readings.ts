import { getOrAdd } from '../base/collections.js';
import { BridgeError, quote } from '../base/error.js';
import { sameValue } from '../base/value.js';
import { each, mapped, type Work } from '../base/work.js';
import { bareName, escapeSegment, isWithin, joinName, unescapeSegment } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import { FIRST_ABSOLUTE_TIME } from '../senml/time.js';
import { RecordIndex } from './match.js';
import { asTargetRecord, type PatchStep } from './patch.js';
import { checkIsSeconds } from './range.js';
import type { Change } from './tree.js';

let latestMicrosecond = 0;

/** The time of a pack's arrival. No two packs get the same, or a reading would pass for the one before it. */
export function arrivalTime(): number {
  const now = Date.now() * 1000;
  // A clock that was set back is followed at once.
  const isRepeated = now <= latestMicrosecond && latestMicrosecond - now < 1e6;
  latestMicrosecond = isRepeated ? latestMicrosecond + 1 : now;
  return latestMicrosecond / 1e6;
}

/** Gives each Record a time, and a full name: one that does not start with the target's path is relative to that. */
export function readingsOf(steps: readonly PatchStep[], target: string, now: number): Work<PatchStep[]> {
  return mapped(steps, ({ record, position }) => {
    const { n: given, t = now } = record;
    const n = isWithin(bareName(given), target) ? given : joinName(target, bareName(given));
    const place = { record: position, name: n };
    if (n.endsWith('/')) throw new BridgeError('invalid', 'the name of a reading cannot end in "/"', place);
    checkIsSeconds(t, { ...place, field: 't' });
    if (t < FIRST_ABSOLUTE_TIME)
      throw new BridgeError('invalid', 'the time is before July 1978, which SenML cannot say', {
        ...place,
        field: 't',
      });
    return { record: { ...record, n, t }, position };
  });
}

/** Whether the segment at an index of a name has a colon that is no escape, as `urn:dev:ow:10e2` has. */
export function hasPlainColon(segment: string, index: number): boolean {
  // After a mount's name, colons alone mark an address that is not structured.
  if (!segment.includes(':') || (index === 1 && /^:+$/.test(segment))) return false;
  const identifier = unescapeSegment(segment);
  return escapeSegment(identifier) !== segment || /\p{Cc}/u.test(identifier);
}

/**
 * A reading's name up to its first segment with a plain colon, or else all of it. No more of it may be resolved as an
 * address, which would take that colon for an escape and make `a:de/x` and `a:df/x` one name.
 */
export function resolvablePart(name: string): string {
  if (!name.includes(':')) return name;
  const segments = name.split('/');
  return segments.slice(0, segments.findIndex(hasPlainColon) + 1 || undefined).join('/');
}

/** Refuses two names whose readings a tree would keep in one history, as a CSE does those of `a:b` and `a_b`. */
export function checkDistinct(
  steps: readonly PatchStep[],
  histories: ReadonlyMap<string, string | undefined>,
): Work<void> {
  const firsts = new Map<string, PatchStep>();
  return each(steps, (step) => {
    const name = bareName(step.record.n);
    const history = bareName(histories.get(step.record.n) ?? name);
    const first = getOrAdd(firsts, history, () => step);
    if (bareName(first.record.n) === name) return;
    const reason = `record ${first.position} has another name, and both would be kept as ${quote(history)}`;
    throw new BridgeError('conflict', reason, { record: step.position, name });
  });
}

/** Adds each reading that its history lacks. A reading is known by its name, time and unit, and is never replaced. */
export function* planReadings(
  steps: readonly PatchStep[],
  current: readonly ResolvedRecord[],
  now: number,
): Work<Change[]> {
  const index = new RecordIndex();
  yield* each(current, (record) => index.add({ record }));
  const changes: Change[] = [];
  yield* each(steps, ({ record, position }) => {
    const after = asTargetRecord(record);
    const known = index.matching(after).filter((each) => each.record.u === after.u);
    if (known.some((each) => sameValue({ ...each.record, n: after.n, t: after.t }, after))) return;
    if (known.length > 0) {
      const reason =
        after.t === now
          ? 'an earlier record has another value for the present time: give each its "t"'
          : `there is another value for the time ${after.t}, in the history or earlier in the pack`;
      throw new BridgeError('conflict', reason, { record: position, name: after.n });
    }
    index.add({ record: after });
    changes.push({ after });
  });
  return changes;
}
