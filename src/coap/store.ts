import { LRUCache } from 'lru-cache';

export interface Bounds {
  readonly entries: number;
  readonly bytes: number;
}

/** A map that is bounded in entries and bytes, and forgets an entry some time after it was last set. */
export class Store<V extends object | string | number> {
  readonly #cache: LRUCache<string, V>;
  /** Charging each entry at least its share of the bytes bounds their number, with no table allocated up front. */
  readonly #share: number;
  #sweeper: NodeJS.Timeout | undefined;

  constructor({ entries, bytes }: Bounds, lifetimeMs: number) {
    this.#share = Math.ceil(bytes / entries);
    this.#cache = new LRUCache({ maxSize: this.#share * entries, ttl: lifetimeMs });
  }

  get size(): number {
    return this.#cache.size;
  }

  get(key: string): V | undefined {
    return this.#cache.peek(key);
  }

  /** What an entry of this many bytes counts for. */
  charge(bytes: number): number {
    return Math.max(bytes, this.#share);
  }

  /** Whether a further charge fits without pushing anything out. */
  hasRoom(charge: number): boolean {
    return this.#cache.calculatedSize + charge <= this.#cache.maxSize;
  }

  /** The oldest entries make way if they must. */
  set(key: string, value: V, bytes = 0): void {
    this.#cache.set(key, value, { size: this.charge(bytes) });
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

  #sweep(): void {
    this.#cache.purgeStale();
    if (this.size === 0) this.clear();
  }
}
