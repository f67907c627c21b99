import { limitOf, overLimit, type LimitOptions } from './limits.js';

/** A share of something that requests hold for a while. One that finds none left is refused at once. */
export class Quota {
  private readonly size: number;
  private held = 0;

  constructor(
    private readonly subject: string,
    private readonly limit: 'httpBufferBytes' | 'observedNames' | 'upstreamBodyBytes' | 'upstreamQueue',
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
