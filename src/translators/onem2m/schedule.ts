import { BridgeError } from '../../base/error.js';
import { Expired } from '../../base/upstream.js';
import type { Value, ValueMap } from '../../base/value.js';
import { parseOffsetTime, parseTimestamp } from './timestamp.js';

/** When a request is to be performed, in milliseconds since the epoch. A time that cannot be read is NaN. */
export interface Schedule {
  /** The Request Expiration Timestamp. */
  readonly expiresAt?: number;
  /** The Operation Execution Time. */
  readonly startsAt?: number;
  /** Equal for requests that give the same times, relative or not. */
  readonly key: string;
}

/**
 * The schedule in a request's parameters, if they have one. A relative time counts from now.
 *
 * @example
 * scheduleOf({ rqet: '5000' })?.expiresAt; // Date.now() + 5000
 */
export function scheduleOf({ rqet, oet }: ValueMap = {}): Schedule | undefined {
  if ((rqet ?? oet) === undefined) return undefined;
  return { expiresAt: timeOf(rqet), startsAt: timeOf(oet), key: [rqet, oet].map(textOf).join() };
}

/** TS-0004, clause 7.3.2.1. */
export function refuseIfExpired(schedule: Schedule | undefined): void {
  if ((schedule?.expiresAt ?? Infinity) <= Date.now()) throw new Expired();
}

/** For an operation that the bridge performs itself, at once. It must not do so before its time, or without knowing that. */
export function refuseIfDeferred({ expiresAt, startsAt = 0 }: Partial<Schedule> = {}): void {
  const field = Number.isNaN(expiresAt) ? 'rqet' : Number.isNaN(startsAt) ? 'oet' : undefined;
  if (field) throw new BridgeError('malformed', 'must be a timestamp, or a number of milliseconds', { field });
  if (startsAt > Date.now())
    throw new BridgeError('not-implemented', 'only a oneM2M request to a CSE can be deferred', { field: 'oet' });
}

/** A RETRIEVE of a polling channel waits until there is something to deliver. `address` is a To, a path or a target. */
export function isPollingChannel(address: string): boolean {
  return address.includes('/pcu') && /^[^?]*\/pcu\/?(\?|$)/.test(address);
}

/** An m2m:absRelTimestamp is a timestamp, or milliseconds from now. */
function timeOf(value: Value | undefined): number | undefined {
  if (value === undefined || value === null) return undefined;
  const text = textOf(value);
  if (/^[+-]?\d+(\.\d+)?$/.test(text)) return Date.now() + Number(text);
  return (parseTimestamp(text) ?? parseOffsetTime(text) ?? NaN) * 1000;
}

function textOf(value: Value | undefined): string {
  return value === undefined || typeof value === 'object' ? '' : String(value);
}
