import type { BridgeError } from '../../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../../base/limits.js';
import { Overdue, upstreamTimeout } from '../../base/upstream.js';
import { refuseIfExpired, type Schedule } from '../../translators/onem2m/schedule.js';

/** A CSE answers at the Request Expiration Timestamp itself, and that answer needs time to arrive. */
const GRACE_MS = 1000;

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
  /** A non-blocking request is answered at once, whenever it is performed. */
  readonly isBlocking: boolean;
}

/** The wait that a request's times call for. It refuses a request that has expired, or whose reply would come too late. */
export function waitFor(asking: Asking): Wait {
  const { peer, schedule, isLongPoll, isBlocking } = asking;
  refuseIfExpired(schedule);
  const usual = limitOf(asking, 'upstreamTimeoutMs');
  if (!isLongPoll && !(schedule && isBlocking)) return { ms: usual, failure: () => upstreamTimeout(peer, asking) };

  const most = Math.max(limitOf(asking, 'upstreamWaitMs'), usual);
  const longest = { ms: most, failure: () => overLimit(`the wait for ${peer}`, 'upstreamWaitMs', most) };
  const now = Date.now();
  const { expiresAt, startsAt = now } = schedule ?? {};
  const delay = Math.max(startsAt - now, 0);
  // The CSE would perform it after the caller has been told that it failed.
  if (delay > most) throw overLimit('the wait for the Operation Execution Time', 'upstreamWaitMs', most);

  // A time that the bridge cannot read makes each comparison false. The CSE may understand it, and gets the longest wait.
  if (expiresAt !== undefined) {
    const ms = Math.ceil(expiresAt - now) + GRACE_MS;
    return ms < most ? { ms, failure: () => new Overdue(peer) } : longest;
  }
  if (isLongPoll || Number.isNaN(delay)) return longest;
  return { ms: Math.ceil(delay) + usual, failure: () => upstreamTimeout(peer, asking) };
}
