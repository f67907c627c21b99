import type { Extent } from './extent.js';

interface Lock {
  readonly extent: Extent;
  readonly over: Promise<unknown>;
}

/** Read and write locks on extents. Operations that overlap run in the order in which they came, unless both only read. */
export class Locks {
  private readonly readers = new Set<Lock>();
  private readonly writers = new Set<Lock>();

  read<T>(extent: Extent, operation: () => Promise<T>): Promise<T> {
    return take(this.readers, overlapping(this.writers, extent), extent, operation);
  }

  write<T>(extent: Extent, operation: () => Promise<T>): Promise<T> {
    return take(this.writers, overlapping([...this.writers, ...this.readers], extent), extent, operation);
  }

  /** Resolves when no write holds a lock or waits for one. */
  async written(): Promise<void> {
    while (this.writers.size > 0) await Promise.all([...this.writers].map(({ over }) => over));
  }
}

function overlapping(locks: Iterable<Lock>, extent: Extent): Promise<unknown>[] {
  const ends = [];
  for (const lock of locks) if (lock.extent.overlaps(extent)) ends.push(lock.over);
  return ends;
}

function take<T>(
  held: Set<Lock>,
  earlier: Promise<unknown>[],
  extent: Extent,
  operation: () => Promise<T>,
): Promise<T> {
  const result = (earlier.length > 0 ? Promise.all(earlier) : Promise.resolve()).then(operation);
  const leave = (): boolean => held.delete(lock);
  const lock: Lock = { extent, over: result.then(leave, leave) };
  held.add(lock);
  return result;
}
