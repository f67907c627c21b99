import { LRUCache } from 'lru-cache';
import { getOrAdd } from '../base/collections.js';
import { overLimit } from '../base/limits.js';

const MOST_CALLERS = 100_000;

interface Bucket {
  tokens: number;
  at: number;
}

/** A token bucket for each caller, which holds one second's requests. */
export class RateLimit {
  private readonly buckets = new LRUCache<string, Bucket>({ maxSize: MOST_CALLERS, sizeCalculation: () => 1 });

  constructor(private readonly perSecond: number) {}

  take(caller: string): void {
    const now = performance.now();
    const bucket = getOrAdd<string, Bucket>(this.buckets, caller, () => ({ tokens: this.perSecond, at: now }));
    bucket.tokens = Math.min(this.perSecond, bucket.tokens + ((now - bucket.at) * this.perSecond) / 1000);
    bucket.at = now;
    if (bucket.tokens < 1) throw overLimit('the caller', 'requestsPerSecond', this.perSecond);
    bucket.tokens--;
  }
}
