import { getOrAdd } from './collections.js';
import { endOfTurn } from './concurrency.js';

/**
 * A computation that can pause, so that a large request lets small ones pass. It is a generator that yields whenever
 * `isDue` says so, and that waits for nothing else. A small computation therefore never pauses.
 *
 * @example
 * const lengths = (names: string[]): Work<number[]> => mapped(names, (name) => name.length);
 * atOnce(lengths(['a', 'bc'])); // [1, 2]
 * await inSlices(lengths(manyNames)); // Other requests are answered meanwhile.
 */
export type Work<T> = Generator<void, T, void>;

/** How many items are handled between two looks at the clock. */
export const STEP_ITEMS = 1000;
/** How long large work keeps the event loop at a time. */
const SLICE_MS = 2;

let items = 0;

/** Counts items as handled, and tells whether it is time to yield. */
export function isDue(count = 1): boolean {
  if ((items += count) < STEP_ITEMS) return false;
  items = 0;
  return true;
}

export function atOnce<T>(work: Work<T>): T {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
  }
}

/** Runs work for one slice, or only to its next pause if that has no length. */
function slice<T>(work: Work<T>, ms: number): IteratorResult<void, T> {
  items = 0;
  let step = work.next();
  if (step.done) return step;
  for (const end = performance.now() + ms; !step.done && performance.now() < end;) step = work.next();
  return step;
}

/** The result of work that ends within a slice. Other work is given up. */
export function ifSmall<T>(work: Work<T | undefined>): T | undefined {
  const step = slice(work, SLICE_MS);
  return step.done ? step.value : void work.return(undefined);
}

/** Gives the result of small work at once, and runs large work with `inTurn`. */
export function inSlices<T>(work: Work<T>): T | Promise<T> {
  const step = slice(work, SLICE_MS);
  return step.done ? step.value : inTurn(work);
}

interface LargeWork {
  /** Runs a slice, and tells whether the work has ended. */
  readonly advance: () => boolean;
  readonly result: Promise<unknown>;
}

const queue: LargeWork[] = [];
/** The work whose slice is running, or whose slice has settled the promises that are running. */
let current: LargeWork | undefined;
let isScheduled = false;

/**
 * Runs work a slice in each turn of the event loop. Large requests go one after another, each through all its stages,
 * as together they would all hold their memory for as long as the last one takes.
 */
export function inTurn<T>(work: Work<T>, sliceMs = SLICE_MS): Promise<T> {
  let advance = (): boolean => true;
  const result = new Promise<T>((resolve, reject: (error: Error) => void) => {
    advance = () => {
      try {
        const step = slice(work, sliceMs);
        if (step.done) resolve(step.value);
        return step.done === true;
      } catch (error) {
        reject(error as Error);
        return true;
      }
    };
  });
  // Work that follows from a slice is the next stage of the same request.
  if (current) queue.unshift({ advance, result });
  else queue.push({ advance, result });
  if (!isScheduled) setImmediate(runSlice);
  isScheduled = true;
  return result;
}

/** As `endOfTurn`, but for a caller that large work has set going, it waits until that work has ended. */
export function endOfStage(): Promise<void> {
  return current ? current.result.then(endOfTurn, endOfTurn) : endOfTurn();
}

function runSlice(): void {
  const [work] = queue;
  isScheduled = work !== undefined;
  if (!work) return;
  current = work;
  if (work.advance()) queue.splice(queue.indexOf(work), 1);
  // A tick that a microtask asks for comes once all promises that can settle have done so.
  queueMicrotask(() => process.nextTick(() => (current = undefined)));
  setImmediate(runSlice);
}

/**
 * An ordinary function for most callers, which `workOf` can also run with pauses. For each request, pass an arrow
 * function that calls a generator: a new generator function is many times slower to create and to run.
 */
export function divisible<A, R>(work: (argument: A) => Work<R>): (argument: A) => R {
  return Object.assign((argument: A) => atOnce(work(argument)), { work });
}

/** Calls a function, with pauses if it is `divisible`. */
export function* workOf<A, R>(call: ((argument: A) => R) & { work?: (argument: A) => Work<R> }, argument: A): Work<R> {
  return call.work ? yield* call.work(argument) : call(argument);
}

/** How many chains of promises are set off in one turn of the event loop. */
const CHAINS = 250;

/** For calls that set off chains of promises. Those run after a slice, so they are counted and not timed. */
export async function startEach<T>(list: readonly T[], start: (item: T, index: number) => unknown): Promise<void> {
  function* work(): Work<void> {
    for (const [index, item] of list.entries()) {
      start(item, index);
      if (index % CHAINS === CHAINS - 1) yield;
    }
  }
  if (list.length <= 2 * CHAINS) list.forEach(start);
  else await inTurn(work(), 0);
}

/** `Promise.all(list.map(start))`, with the calls started in slices. It starts no more after a failure. */
export function allInSlices<T, R>(list: readonly T[], start: (item: T) => Promise<R>): Promise<R[]> {
  if (list.length <= 2 * CHAINS) return Promise.all(list.map(start));
  const results = new Array<R>(list.length);
  let left = list.length;
  return new Promise((resolve, reject) => {
    let hasFailed = false;
    const fail = (error: Error): void => {
      hasFailed = true;
      reject(error);
    };
    startEach(list, (item, index) => {
      if (hasFailed) return;
      start(item).then((result) => {
        results[index] = result;
        if (--left === 0) resolve(results);
      }, fail);
    }).catch(fail);
  });
}

// The usual operations on lists, as work.

export function* each<T>(list: Iterable<T>, visit: (item: T, index: number) => unknown): Work<void> {
  let index = 0;
  for (const item of list) {
    visit(item, index++);
    if (isDue()) yield;
  }
}

export function* mapped<T, R>(list: Iterable<T>, change: (item: T, index: number) => R): Work<R[]> {
  const results: R[] = [];
  for (const item of list) {
    results.push(change(item, results.length));
    if (isDue()) yield;
  }
  return results;
}

export function* filtered<T>(list: Iterable<T>, isKept: (item: T) => unknown): Work<T[]> {
  const kept: T[] = [];
  for (const item of list) {
    if (isKept(item)) kept.push(item);
    if (isDue()) yield;
  }
  return kept;
}

export function* grouped<T, K>(list: Iterable<T>, keyOf: (item: T) => K): Work<Map<K, T[]>> {
  const groups = new Map<K, T[]>();
  yield* each(list, (item) => getOrAdd(groups, keyOf(item), () => []).push(item));
  return groups;
}

/** A stable merge sort. */
export function* sorted<T>(list: readonly T[], compare: (a: T, b: T) => number): Work<T[]> {
  if (list.length <= STEP_ITEMS) {
    if (isDue(list.length)) yield;
    return list.toSorted(compare);
  }
  const left = yield* sorted(list.slice(0, list.length >> 1), compare);
  const right = yield* sorted(list.slice(list.length >> 1), compare);
  if (compare(left.at(-1) as T, right[0] as T) <= 0) return left.concat(right);
  const merged: T[] = [];
  let [l, r] = [0, 0];
  while (l < left.length && r < right.length) {
    merged.push((compare(left[l] as T, right[r] as T) <= 0 ? left[l++] : right[r++]) as T);
    if (isDue()) yield;
  }
  return merged.concat(left.slice(l), right.slice(r));
}
