import { LRUCache } from 'lru-cache';
import { STEP_ITEMS } from '../../base/work.js';
import { subjectOf, type Change } from '../../engine/tree.js';
import { bareName, resourceOf } from '../../senml/name.js';

/** What an entry takes beside its key and its content. */
const ENTRY_BYTES = 200;
/** What a decoded Record takes beside its text. */
const ROW_BYTES = 200;
const MOST_BYTES = 4 * 2 ** 20;
const LARGEST_ENTRY_BYTES = 16_384;

/**
 * The results of recent small reads, as committed. A range read and its decoding cost twenty times a look-up here.
 * One bridge has the directory, so its own transactions are all that can outdate an entry.
 */
export class ReadCache<T extends object | boolean> {
  private readonly entries: LRUCache<string, T>;
  /** The keys that the transaction under way has changed. */
  private readonly changing = new Set<string>();
  private isAllChanging = false;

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

  /** Keeps what was just read, unless the transaction under way could have shown it, or may soon outdate it. */
  keep(key: string, value: T): T {
    // The key may be a slice of a request's whole text, which it would keep alive.
    if (!this.isAllChanging && !this.changing.has(key)) this.entries.set(Buffer.from(key).toString(), value);
    return value;
  }

  /** Call it inside the transaction that changes a key, or without a key, inside one that changes very many. */
  suspend(key?: string): void {
    if (key === undefined) {
      this.entries.clear();
      this.isAllChanging = true;
    } else {
      this.entries.delete(key);
      this.changing.add(key);
    }
  }

  /** Call it when the transaction has ended either way. */
  resume(): void {
    this.changing.clear();
    this.isAllChanging = false;
  }
}

/** The caches of one store. */
export class ReadCaches<Row extends { readonly bytes: number }> {
  readonly byName = new ReadCache<Row[]>(bytesOf);
  readonly byResource = new ReadCache<Row[]>(bytesOf);
  readonly existence = new ReadCache<boolean>(() => 0);
  private readonly all = [this.byName, this.byResource, this.existence];

  /** Call it inside the transaction that makes some changes. */
  suspend(changes: readonly Change[]): void {
    if (changes.length > STEP_ITEMS) return this.all.forEach((cache) => cache.suspend());
    for (const change of changes) {
      const { n } = subjectOf(change);
      this.byName.suspend(bareName(n));
      this.byResource.suspend(resourceOf(n));
      if (change.before && change.after) continue;
      for (let path = resourceOf(n); path !== ''; path = resourceOf(path)) this.existence.suspend(path);
    }
  }

  resume(): void {
    for (const cache of this.all) cache.resume();
  }
}

function bytesOf(rows: readonly { readonly bytes: number }[]): number {
  return rows.reduce((sum, { bytes }) => sum + bytes + ROW_BYTES, 0);
}
