/** A transport that has been started. */
export interface Listener {
  /** Where callers reach it. */
  readonly url: string;
  /** Takes no more requests, and gives those in flight up to `waitMs`. */
  close(waitMs: number): Promise<void>;
}
