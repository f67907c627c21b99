import { partitionPoint } from '../base/collections.js';
import type { ResolvedRecord } from '../senml/record.js';
import type { Expiry, TimeRange } from './range.js';

/** A Record in memory, and its place in the tree's order. */
export interface StoredRecord {
  readonly record: ResolvedRecord;
  readonly sequence: number;
}

/** Up to this many new entries are put in their places one by one, each of which may move all the others. */
const MOST_INSERTIONS = 32;

/** The timed Records of one name, sorted by time and then by their order in the tree. */
export class TimeIndex {
  private sorted: StoredRecord[] = [];
  /** These join the list when it is next read, so that a long history costs one sort in whichever order it comes. */
  private added: StoredRecord[] = [];
  /** Entries that are gone stay in the list until they are half of it, as closing each gap would move the rest. */
  private readonly gone = new Set<StoredRecord>();

  get size(): number {
    return this.sorted.length + this.added.length - this.gone.size;
  }

  add(entry: StoredRecord): void {
    this.added.push(entry);
  }

  delete(entry: StoredRecord): void {
    if (this.gone.add(entry).size < this.size) return;
    this.sortAdded();
    this.sorted = this.sorted.filter((each) => !this.gone.has(each));
    this.gone.clear();
  }

  /** The newest comes first. */
  within({ from = -Infinity, to = Infinity, last = Infinity, spared = 0 }: TimeRange & Expiry): StoredRecord[] {
    this.sortAdded();
    const found = [];
    const start = this.positionOf(from);
    for (let at = this.positionOf(to) - 1, seen = 0; at >= start && found.length < last; at--) {
      const entry = this.sorted[at];
      if (entry && !this.gone.has(entry) && ++seen > spared) found.push(entry);
    }
    return found;
  }

  private sortAdded(): void {
    const { added } = this;
    this.added = [];
    if (added.length > MOST_INSERTIONS)
      this.sorted = this.sorted.concat(added).sort((a, b) => compare(a, Number(b.record.t), b.sequence));
    else
      for (const entry of added) this.sorted.splice(this.positionOf(Number(entry.record.t), entry.sequence), 0, entry);
  }

  /** How many entries come before a time and a sequence number. */
  private positionOf(time: number, sequence = -1): number {
    return partitionPoint(this.sorted, (entry) => compare(entry, time, sequence) < 0);
  }
}

function compare(entry: StoredRecord, time: number, sequence: number): number {
  return Number(entry.record.t) - time || entry.sequence - sequence;
}
