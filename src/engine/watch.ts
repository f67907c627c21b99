import { setImmediate as nextTurn } from 'node:timers/promises';
import { getOrAdd } from '../base/collections.js';
import type { Quota } from '../base/quota.js';

/** How a source of data reaches those who depend on it. */
export interface Listener {
  /** Something may have changed. A false alarm costs one read, and notifies no one. */
  changed(): void;
  /** The source can no longer tell. This ends the observation. */
  failed(error: unknown): void;
}

export interface Subscription {
  /** Settles once changes are sure to be reported. Read only after that. */
  readonly ready?: Promise<void>;
  cancel(): void;
}

/**
 * What one live read depends on. It comes to a tree in the `Context`, and the tree names each source that it is about
 * to read from. So whatever is built on trees can be watched, however it derives its result.
 */
export interface Watch {
  /** @internal No subscription may be made on a peer for this read. */
  readonly isPollOnly?: boolean;
  /** Calls `subscribe` unless the previous run of the read did for the same source and key. */
  dependOn(source: object, key: string, subscribe: (listener: Listener) => Subscription): Subscription;
}

interface Dependency {
  readonly subscription: Subscription;
  readonly release?: () => void;
  run: number;
}

class Dependencies implements Watch, Listener {
  private readonly sources = new Map<object, Map<string, Dependency>>();
  private runs = 0;
  private isStale = false;
  private isClosed = false;
  private failure: { error: unknown } | undefined;
  private wake: (() => void) | undefined;

  constructor(private readonly quota?: Quota) {}

  dependOn(source: object, key: string, subscribe: (listener: Listener) => Subscription): Subscription {
    // A read may still be under way when its observer leaves.
    if (this.isClosed) return { cancel: () => undefined };
    const own = getOrAdd(this.sources, source, () => new Map<string, Dependency>());
    const dependency = getOrAdd(own, key, () => this.add(subscribe));
    dependency.run = this.runs;
    return dependency.subscription;
  }

  changed(): void {
    this.isStale = true;
    this.wake?.();
  }

  failed(error: unknown): void {
    this.failure ??= { error };
    this.changed();
  }

  /** Runs the read, and lets go of what it no longer depends on. */
  async run<T>(read: (watch: Watch & Listener) => Promise<T>): Promise<T> {
    this.isStale = false;
    this.runs++;
    const result = await read(this);
    this.cancel(({ run }) => run < this.runs);
    return result;
  }

  /** Waits for a change since the last run began. Resolves to false if it is closed instead. */
  async stale(): Promise<boolean> {
    if (!this.isStale && !this.isClosed) await new Promise<void>((resolve) => (this.wake = resolve));
    // One change may wake thousands. Side by side, their reads would all hold their Records at once.
    if (!this.isClosed) await nextTurn();
    if (this.failure && !this.isClosed) throw this.failure.error;
    return !this.isClosed;
  }

  close(): void {
    this.isClosed = true;
    this.cancel(() => true);
    this.wake?.();
  }

  private add(subscribe: (listener: Listener) => Subscription): Dependency {
    const release = this.quota?.take();
    try {
      return { subscription: subscribe(this), release, run: 0 };
    } catch (error) {
      release?.();
      throw error;
    }
  }

  private cancel(test: (dependency: Dependency) => boolean): void {
    for (const own of this.sources.values()) {
      for (const [key, dependency] of own) {
        if (!test(dependency)) continue;
        own.delete(key);
        dependency.release?.();
        dependency.subscription.cancel();
      }
    }
  }
}

/**
 * Yields the result of a read, and again whenever it differs, until `signal` aborts. The read runs only when the
 * consumer asks for more, so a slow one gets the latest state and nothing queues up. Each dependency takes one of `quota`.
 */
export async function* follow<T>(
  read: (watch: Watch & Listener) => Promise<T>,
  isSame: (a: T, b: T) => boolean,
  signal?: AbortSignal,
  quota?: Quota,
): AsyncGenerator<T, void> {
  const dependencies = new Dependencies(quota);
  const close = (): void => dependencies.close();
  if (signal?.aborted) close();
  signal?.addEventListener('abort', close);
  try {
    let last = await dependencies.run(read);
    yield last;
    while (await dependencies.stale()) {
      const next = await dependencies.run(read);
      if (!isSame(last, next)) yield (last = next);
    }
  } finally {
    signal?.removeEventListener('abort', close);
    close();
  }
}
