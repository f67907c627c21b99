import { getOrAdd } from '../base/collections.js';
import type { Context } from './tree.js';

/** A context for a new operation of the same caller, which remembers nothing of the earlier one. */
export function newOperation<C extends Context>(caller: C, changes?: Partial<C>): C {
  return Object.assign({ ...caller, operation: new Map() }, changes);
}

/**
 * A typed place in the state that an operation hands on in its context.
 *
 * @example
 * const readers = new OperationSlot<Reader>();
 * readers.of(context, () => new Reader()); // the same Reader until the operation ends
 */
export class OperationSlot<T> {
  of({ operation }: Context, create: () => T): T {
    return operation ? (getOrAdd(operation, this, create) as T) : create();
  }
}
