import { setMaxListeners } from 'node:events';

export interface Scope {
  readonly signal: AbortSignal;
  abort(reason: unknown): void;
  end(): void;
}

export interface Deadline {
  readonly signal: AbortSignal;
  /** Says that one more block has been answered. */
  progress(): void;
}

/** Signals that abort with their parent or on close. Unlike `AbortSignal.any`, an ended one leaves nothing behind. */
export class Scopes {
  readonly #open = new Set<AbortController>();
  #closedWith: Error | undefined;

  open(parent: AbortSignal | undefined): Scope {
    const controller = new AbortController();
    const follow = (): void => controller.abort(parent?.reason);
    if (this.#closedWith) controller.abort(this.#closedWith);
    if (parent?.aborted) follow();
    // Any number of requests may share one signal.
    if (parent) setMaxListeners(0, parent);
    parent?.addEventListener('abort', follow);
    this.#open.add(controller);
    return {
      signal: controller.signal,
      abort: (reason) => controller.abort(reason),
      end: () => {
        parent?.removeEventListener('abort', follow);
        this.#open.delete(controller);
      },
    };
  }

  close(reason: Error): void {
    this.#closedWith = reason;
    for (const controller of this.#open) controller.abort(reason);
  }
}

/** Stops waiting for `promise` when `signal` aborts. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    void promise.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}
