/** Hands one reader the latest of the values put in, so that a slow reader builds no queue. */
export class Mailbox<T> {
  #value: T | undefined;
  #wake: (() => void) | undefined;

  /** Once `signal` aborts, `take` no longer waits. */
  constructor(private readonly signal: AbortSignal) {
    signal.addEventListener('abort', () => this.#wake?.(), { once: true });
  }

  put(value: T): void {
    this.#value = value;
    this.#wake?.();
  }

  /** The value not yet taken, or `undefined` if none comes in time. */
  async take(timeoutMs: number): Promise<T | undefined> {
    if (this.#value === undefined && !this.signal.aborted) {
      let timer;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        timer = setTimeout(resolve, timeoutMs);
      });
      clearTimeout(timer);
    }
    const value = this.#value;
    this.#value = undefined;
    return value;
  }
}
