import { partitionPoint } from '../base/collections.js';
import type { ResolvedRecord } from '../senml/record.js';
import type { Expiry, TimeRange } from './range.js';

/** A Record in memory, and its place in the tree's order. */
export interface StoredRecord {
  readonly record: ResolvedRecord;
  readonly sequence: number;
}

/** The timed Records of one name, sorted by time and then by their order in the tree. */
export class TimeIndex {
  private sorted: StoredRecord[] = [];
  /** Entries that are gone stay in the list until they are half of it, as closing each gap would move the rest. */
  private readonly gone = new Set<StoredRecord>();

  get size(): number {
    return this.sorted.length - this.gone.size;
  }

  add(entry: StoredRecord): void {
    this.sorted.splice(this.positionOf(Number(entry.record.t), entry.sequence), 0, entry);
  }

  delete(entry: StoredRecord): void {
    if (this.gone.add(entry).size < this.size) return;
    this.sorted = this.sorted.filter((each) => !this.gone.has(each));
    this.gone.clear();
  }

  /** The newest comes first. */
  within({ from = -Infinity, to = Infinity, last = Infinity, spared = 0 }: TimeRange & Expiry): StoredRecord[] {
    const found = [];
    const start = this.positionOf(from);
    for (let at = this.positionOf(to) - 1, seen = 0; at >= start && found.length < last; at--) {
      const entry = this.sorted[at];
      if (entry && !this.gone.has(entry) && ++seen > spared) found.push(entry);
    }
    return found;
  }

  /** How many entries come before a time and a sequence number. */
  private positionOf(time: number, sequence = -1): number {
    return partitionPoint(this.sorted, (entry) => (Number(entry.record.t) - time || entry.sequence - sequence) < 0);
  }
}
