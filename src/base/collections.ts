/** `Map.groupBy`, which Node 20 lacks. Groups and their items keep the order in which they came. */
export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) getOrAdd(groups, keyOf(item), () => []).push(item);
  return groups;
}

interface MapLike<K, V> {
  get(key: K): V | undefined;
  set(key: K, value: V): unknown;
}

export function getOrAdd<K, V>(map: MapLike<K, V>, key: K, create: () => NoInfer<V>): V {
  let value = map.get(key);
  if (value === undefined) map.set(key, (value = create()));
  return value;
}

/** Runs of `size` items, and then the rest. */
export function* pagesOf<T>(items: Iterable<T>, size: number): Iterable<T[]> {
  let page: T[] = [];
  for (const item of items) {
    if (page.push(item) < size) continue;
    yield page;
    page = [];
  }
  if (page.length > 0) yield page;
}

/** How many items at the start of a list pass a test. The list must have all of those before any other. */
export function partitionPoint<T>(items: readonly T[], isBefore: (item: T) => boolean): number {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isBefore(items[middle] as T)) low = middle + 1;
    else high = middle;
  }
  return low;
}

// Three idioms that Node 20 makes slow enough to show in the profile of a request. Elsewhere they are written plainly.

/**
 * `{ ...a, ...b }`. A literal that starts with a spread and then adds a key gets a new hidden class each time, which
 * slows down every later read of it too.
 */
export function merge<A extends object, B extends object>(a: A, b: B): A & B {
  return { __proto__: Object.prototype, ...a, ...b };
}

/** `lists.flat()`. */
export function concat<T>(lists: readonly (readonly T[])[]): T[] {
  const all: T[] = [];
  for (const list of lists) for (const item of list) all.push(item);
  return all;
}

/** `[value].flat()`. */
export function listOf<T>(value: T | T[]): T[] {
  return Array.isArray(value) ? value : [value];
}
