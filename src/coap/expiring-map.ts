import { LRUCache } from 'lru-cache';

export interface Bounds {
  readonly entries: number;
  readonly bytes: number;
}

/** A map that is bounded in entries and bytes, and forgets an entry some time after it was last set. */
export class ExpiringMap<V extends object | string | number> {
  readonly #cache: LRUCache<string, V>;
  #sweeper: NodeJS.Timeout | undefined;

  constructor(
    private readonly bounds: Bounds,
    lifetimeMs: number,
    /** Hears of each value that leaves, for whatever reason. */
    dispose?: (value: V, key: string) => void,
  ) {
    this.#cache = new LRUCache({ maxSize: this.#units(bounds.bytes), ttl: lifetimeMs, dispose });
  }

  get size(): number {
    return this.#cache.size;
  }

  get(key: string): V | undefined {
    return this.#cache.peek(key);
  }

  /** An entry counts for at least its share of the bytes, which bounds the entries with no table allocated up front. */
  charge(bytes: number): number {
    return Math.max(bytes, this.bounds.bytes / this.bounds.entries);
  }

  /** Whether a further charge fits without pushing anything out. */
  hasRoom(charge: number): boolean {
    return this.#cache.calculatedSize + this.#units(charge) <= this.#cache.maxSize;
  }

  /** The oldest entries make way if they must. */
  set(key: string, value: V, bytes = 0): void {
    this.#cache.set(key, value, { size: this.#units(this.charge(bytes)) });
    this.#sweeper ??= setInterval(() => this.#sweep(), Math.min(this.#cache.ttl, 5000)).unref();
  }

  delete(key: string): void {
    this.#cache.delete(key);
  }

  clear(): void {
    this.#cache.clear();
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }

  /** The cache counts in integers, and a share is a whole number of these. */
  #units(bytes: number): number {
    return Math.round(bytes * this.bounds.entries);
  }

  #sweep(): void {
    this.#cache.purgeStale();
    if (this.size === 0) this.clear();
  }
}
