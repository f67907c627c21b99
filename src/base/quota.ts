import { limitOf, overLimit, type LimitOptions } from './limits.js';

/** A share of something that requests hold for a while. One that finds none left is refused at once. */
export class Quota {
  private readonly size: number;
  private held = 0;

  constructor(
    private readonly subject: string,
    private readonly limit:
      'httpBufferBytes' | 'observedNames' | 'upstreamBodyBytes' | 'upstreamChildren' | 'upstreamQueue',
    options: LimitOptions,
  ) {
    this.size = limitOf(options, limit);
  }

  /** Returns the function that gives it back. One holder alone may have more than there is, or it could never be served. */
  take(amount = 1): () => void {
    if (this.held > 0 && this.held + amount > this.size) throw overLimit(this.subject, this.limit, this.size);
    this.held += amount;
    return () => void (this.held -= amount);
  }
}

/** One holder's growing share of a quota, which is given back when the last of its tasks has ended. */
export class Holding {
  private amount = 0;
  private tasks = 0;
  private release: (() => void) | undefined;

  constructor(private readonly quota: Quota) {}

  async during<T>(task: () => Promise<T>): Promise<T> {
    this.tasks++;
    try {
      return await task();
    } finally {
      if (--this.tasks === 0) this.giveBack();
    }
  }

  /** A step that outlives its failed task holds nothing. */
  add(amount: number): void {
    if (this.tasks === 0) return;
    const total = this.amount + amount;
    this.giveBack();
    this.release = this.quota.take(total);
    this.amount = total;
  }

  private giveBack(): void {
    this.release?.();
    this.release = undefined;
    this.amount = 0;
  }
}
