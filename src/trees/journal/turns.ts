import type { Extent } from './extent.js';

interface Turn {
  readonly extent: Extent;
  readonly over: Promise<unknown>;
}

/** Operations that overlap run in the order in which they came, unless both only read. */
export class Turns {
  private readonly readers = new Set<Turn>();
  private readonly writers = new Set<Turn>();

  read<T>(extent: Extent, operation: () => Promise<T>): Promise<T> {
    return take(this.readers, [...this.writers], extent, operation);
  }

  write<T>(extent: Extent, operation: () => Promise<T>): Promise<T> {
    return take(this.writers, [...this.writers, ...this.readers], extent, operation);
  }
}

function take<T>(turns: Set<Turn>, earlier: Turn[], extent: Extent, operation: () => Promise<T>): Promise<T> {
  const result = Promise.all(earlier.filter((turn) => turn.extent.overlaps(extent)).map(({ over }) => over)).then(
    operation,
  );
  const leave = (): boolean => turns.delete(turn);
  const turn: Turn = { extent, over: result.then(leave, leave) };
  turns.add(turn);
  return result;
}
