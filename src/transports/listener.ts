import type { PartHealth } from '../services/status-service.js';

/** A transport that has been started. */
export interface Listener {
  /** Where callers reach it, unless that is another transport's port. */
  readonly url?: string;
  /** For one that depends on a broker. */
  readonly health?: () => PartHealth;
  /** For one that lets a caller in for longer than a request. It is called after each reload. */
  readonly judgeAnew?: () => void;
  /** Takes no more requests, and gives those in flight up to `waitMs`. */
  close(waitMs: number): Promise<void>;
}
