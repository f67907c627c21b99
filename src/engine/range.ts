import { BridgeError } from '../base/error.js';
import { each, filtered, grouped, sorted, type Work } from '../base/work.js';
import { bareName } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import { FIRST_ABSOLUTE_TIME, TIME_TOLERANCE } from '../senml/time.js';

/**
 * A part of each name's history. It leaves Records with no time alone. Times are SenML's, so one below 2^28 counts from
 * now, and `{ from: -3600 }` is the last hour.
 */
export interface TimeRange {
  /** Inclusive. */
  readonly from?: number;
  /** Exclusive. */
  readonly to?: number;
  /** Of the Records between those times, only this many of the newest. */
  readonly last?: number;
}

/** The timed Records between two absolute times, apart from the newest `spared` of those of each name. */
export interface Expiry extends Omit<TimeRange, 'last'> {
  readonly spared?: number;
}

/**
 * The range as trees get it, or undefined if it narrows nothing. Its times are absolute, and a little early, so that a
 * plain comparison counts a time that is the same within the tolerance as equal.
 */
export function resolveRange({ from, to, last }: TimeRange = {}): TimeRange | undefined {
  if ((from ?? to ?? last) === undefined) return undefined;
  if (last !== undefined && !(Number.isSafeInteger(last) && last >= 0))
    throw new BridgeError('malformed', '"last" must be an integer from 0');
  const now = Date.now() / 1000;
  const absolute = (name: string, time: number | undefined): number | undefined => {
    if (time === undefined) return undefined;
    if (!Number.isFinite(time)) throw new BridgeError('malformed', `"${name}" must be a number of seconds`);
    checkIsSeconds(time, { field: name });
    return (time < FIRST_ABSOLUTE_TIME ? now + time : time) - TIME_TOLERANCE;
  };
  return { from: absolute('from', from), to: absolute('to', to), last };
}

/** The first second that oneM2M and RFC 3339 cannot write. Any time in milliseconds since 1978 is later. */
const YEAR_10000 = Date.UTC(10_000, 0) / 1000;

export function checkIsSeconds(time: number, place: BridgeError['place']): void {
  if (time < YEAR_10000) return;
  throw new BridgeError('invalid', `times are in seconds, and ${time} is after the year 9999`, place);
}

export function isInRange(time: number, { from = -Infinity, to = Infinity }: TimeRange): boolean {
  return time >= from && time < to;
}

/** The Records that a resolved range keeps, in the order in which they came. Of two with one time, the later is newer. */
export function* withinRange(
  records: readonly ResolvedRecord[],
  range: TimeRange | undefined,
): Work<readonly ResolvedRecord[]> {
  if (!range) return records;
  const kept = yield* filtered(records, ({ t }) => t === undefined || isInRange(t, range));
  const { last = Infinity } = range;
  if (kept.length <= last) return kept;

  const older = new Set<ResolvedRecord>();
  const timed = yield* filtered(kept, ({ t }) => t !== undefined);
  for (const history of (yield* grouped(timed, ({ n }) => bareName(n))).values()) {
    if (history.length <= last) continue;
    const byTime = yield* sorted(history, (a, b) => Number(a.t) - Number(b.t));
    yield* each(byTime.slice(0, history.length - last), (record) => older.add(record));
  }
  return yield* filtered(kept, (record) => !older.has(record));
}
