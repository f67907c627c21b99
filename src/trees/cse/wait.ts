import type { BridgeError } from '../../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../../base/limits.js';
import { Overdue, upstreamTimeout } from '../../base/upstream.js';
import { refuseIfExpired, type Schedule } from '../../translators/onem2m/schedule.js';

/** A CSE answers at the Request Expiration Timestamp itself, and that answer needs time to arrive. */
const GRACE_MS = 1000;
/** The Response Types that are answered before the operation is performed. */
const NON_BLOCKING = [1, 2, 5];

/** How long to wait for a reply to begin, and the failure if it does not. */
export interface Wait {
  readonly ms: number;
  failure(): BridgeError;
}

export interface Asking extends LimitOptions {
  /** What messages call the CSE. */
  readonly peer: string;
  readonly schedule?: Schedule;
  readonly isLongPoll: boolean;
  readonly responseType?: string | number;
}

/** Whether a Response Type has the reply wait for the operation, as the default does. */
export function isBlocking(responseType: unknown): boolean {
  return !NON_BLOCKING.includes(Number(responseType));
}

export function responseTypeIn(target: string): string | undefined {
  return /[?&]rt=(\d+)/.exec(target)?.[1];
}

/** The wait that a request's times call for. It refuses a request that has expired. */
export function waitFor(asking: Asking): Wait {
  const { peer, schedule, isLongPoll, responseType } = asking;
  refuseIfExpired(schedule);
  const usual = limitOf(asking, 'upstreamTimeoutMs');
  if (!isLongPoll && !(schedule && isBlocking(responseType)))
    return { ms: usual, failure: () => upstreamTimeout(peer, asking) };

  const most = longestWait(asking);
  const longest = { ms: most, failure: () => overLimit(`the wait for ${peer}`, 'upstreamWaitMs', most) };
  const now = Date.now();
  const { expiresAt, startsAt = now } = schedule ?? {};
  const delay = Math.max(startsAt - now, 0);

  // A time that the bridge cannot read makes each comparison false. The CSE may understand it, and gets the longest wait.
  if (expiresAt !== undefined) {
    const ms = Math.ceil(expiresAt - now) + GRACE_MS;
    return ms < most ? { ms, failure: () => new Overdue(peer) } : longest;
  }
  if (isLongPoll || !(delay + usual < most)) return longest;
  return { ms: Math.ceil(delay) + usual, failure: () => upstreamTimeout(peer, asking) };
}

/** Refuses a write that the CSE would perform only after its caller has been told that it failed. */
export function refuseLateWrite(responseType: unknown, schedule: Schedule | undefined, options: LimitOptions): void {
  const most = longestWait(options);
  if ((schedule?.startsAt ?? 0) - Date.now() > most && isBlocking(responseType))
    throw overLimit('the wait for the Operation Execution Time', 'upstreamWaitMs', most);
}

function longestWait(options: LimitOptions): number {
  return Math.max(limitOf(options, 'upstreamWaitMs'), limitOf(options, 'upstreamTimeoutMs'));
}
