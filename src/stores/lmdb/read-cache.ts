import { LRUCache } from 'lru-cache';

/** What an entry takes beside its key and its content. */
const ENTRY_BYTES = 200;
const MOST_BYTES = 4 * 2 ** 20;
const LARGEST_ENTRY_BYTES = 16_384;

/**
 * The results of recent small reads, as committed. A range read and its decoding cost twenty times a look-up here.
 * One bridge has the directory, so its own transactions are all that can outdate an entry.
 */
export class ReadCache<T extends object | boolean> {
  private readonly entries: LRUCache<string, T>;
  /** How many transactions that have not ended yet have changed each key. */
  private readonly changing = new Map<string, number>();

  constructor(bytesOf: (value: T) => number) {
    this.entries = new LRUCache({
      maxSize: MOST_BYTES,
      maxEntrySize: LARGEST_ENTRY_BYTES,
      sizeCalculation: (value, key) => ENTRY_BYTES + key.length + bytesOf(value),
    });
  }

  get(key: string): T | undefined {
    return this.entries.get(key);
  }

  /** Keeps what was just read, unless a transaction under way could have shown it, or may soon outdate it. */
  keep(key: string, value: T): T {
    // The key may be a slice of a request's whole text, which it would keep alive.
    if (!this.changing.has(key)) this.entries.set(Buffer.from(key).toString(), value);
    return value;
  }

  /** Call it inside the transaction that changes some keys, and call the result when that has ended either way. */
  suspend(keys: ReadonlySet<string>): () => void {
    for (const key of keys) {
      this.entries.delete(key);
      this.changing.set(key, (this.changing.get(key) ?? 0) + 1);
    }
    return () => {
      for (const key of keys) {
        const left = (this.changing.get(key) ?? 1) - 1;
        if (left > 0) this.changing.set(key, left);
        else this.changing.delete(key);
      }
    };
  }
}
