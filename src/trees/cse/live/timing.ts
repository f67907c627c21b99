export interface TimingOptions {
  readonly pollMs?: number;
}

export interface Timing {
  /** Between reads of what no subscription covers, and between tries while the CSE is away. */
  readonly pollMs: number;
  /** Between renewals of a subscription, and between reads of what it covers, as a notification can get lost. */
  readonly checkMs: number;
  /** How long a subscription outlives its last renewal. */
  readonly lifetimeMs: number;
}

const DEFAULT_POLL_MS = 2000;
const POLLS_PER_CHECK = 10;
const CHECKS_PER_LIFETIME = 5;
/** The CSE judges an expiry by its own clock, which may be minutes ahead. */
const SHORTEST_LIFETIME_MS = 600_000;

export function timingOf({ pollMs = DEFAULT_POLL_MS }: TimingOptions): Timing {
  const checkMs = POLLS_PER_CHECK * pollMs;
  return { pollMs, checkMs, lifetimeMs: Math.max(CHECKS_PER_LIFETIME * checkMs, SHORTEST_LIFETIME_MS) };
}

/** Waits for `work`, but no longer than `ms`. */
export async function waitAtMost(ms: number, work: Promise<unknown>): Promise<void> {
  let timer;
  try {
    await Promise.race([work, new Promise((resolve) => (timer = setTimeout(resolve, ms)))]);
  } finally {
    clearTimeout(timer);
  }
}
