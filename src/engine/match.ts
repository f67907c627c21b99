import { concat, getOrAdd } from '../base/collections.js';
import { each, type Work } from '../base/work.js';
import { bareName } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import { sameTime, TIME_TOLERANCE } from '../senml/time.js';
import type { NameQuery } from './tree.js';

/** RFC 8790, section 3.1: a time or a unit narrows the selection only where the Fetch or Patch Record gives one. */
export function matchesTimeAndUnit({ t, u }: NameQuery, record: ResolvedRecord): boolean {
  return (u === undefined || u === record.u) && (t === undefined || (record.t !== undefined && sameTime(t, record.t)));
}

export function isNameAlone({ t, u }: NameQuery): boolean {
  return t === undefined && u === undefined;
}

/** Drops repeated queries, each of which could match a whole history. */
export function* distinctQueries(queries: readonly NameQuery[]): Work<NameQuery[]> {
  const distinct = new Map<string, NameQuery>();
  yield* each(queries, (query) =>
    distinct.set(isNameAlone(query) ? query.n : JSON.stringify([query.n, query.t, query.u]), query),
  );
  return [...distinct.values()];
}

/** Up to this many Records of one name are simply searched. */
const SMALL_GROUP = 8;
const SLOTS_PER_SECOND = 1 / (2 * TIME_TOLERANCE);
/** The slot of Records with no time. */
const NO_TIME = -Infinity;

interface Group<E> {
  readonly entries: Set<E>;
  /** Keyed by unit and by slot of time. */
  index?: Map<string | number, Set<E>>;
}

/** Finds the Target Records of a query at a cost that does not grow with the name's history. */
export class RecordIndex<E extends { readonly record: ResolvedRecord }> {
  private readonly groups = new Map<string, Group<E>>();

  constructor(entries: Iterable<E> = []) {
    for (const entry of entries) this.add(entry);
  }

  add(entry: E): void {
    const group = getOrAdd(this.groups, bareName(entry.record.n), () => ({ entries: new Set<E>() }));
    group.entries.add(entry);
    if (group.entries.size <= SMALL_GROUP && !group.index) return;
    const unindexed: Iterable<E> = group.index ? [entry] : group.entries;
    const index = (group.index ??= new Map<string | number, Set<E>>());
    for (const each of unindexed) {
      for (const key of keysOf(each.record)) getOrAdd(index, key, () => new Set<E>()).add(each);
    }
  }

  delete(entry: E): void {
    const name = bareName(entry.record.n);
    const group = this.groups.get(name);
    group?.entries.delete(entry);
    if (group?.entries.size === 0) this.groups.delete(name);
    for (const key of keysOf(entry.record)) {
      const entries = group?.index?.get(key);
      entries?.delete(entry);
      if (entries?.size === 0) group?.index?.delete(key);
    }
  }

  /** The entries of a name that have no time. */
  untimed(name: string): E[] {
    const group = this.groups.get(bareName(name));
    const entries = group?.index ? group.index.get(NO_TIME) : group?.entries;
    return [...(entries ?? [])].filter(({ record }) => record.t === undefined);
  }

  matching(query: NameQuery): E[] {
    const group = this.groups.get(bareName(query.n));
    return group ? candidates(group, query).filter(({ record }) => matchesTimeAndUnit(query, record)) : [];
  }
}

function keysOf({ t, u }: ResolvedRecord): (string | number)[] {
  return [u, t === undefined ? NO_TIME : slotOf(t)].filter((key) => key !== undefined);
}

function slotOf(time: number): number {
  return Math.floor(time * SLOTS_PER_SECOND);
}

/** The smallest set of entries that holds every match. */
function candidates<E>({ entries, index }: Group<E>, { t, u }: NameQuery): E[] {
  let best = [entries];
  const size = (sets: Set<E>[]): number => sets.reduce((sum, set) => sum + set.size, 0);
  const consider = (keys: (string | number)[]): void => {
    const sets = [...new Set(keys)].map((key) => index?.get(key)).filter((set) => set !== undefined);
    if (size(sets) < size(best)) best = sets;
  };
  if (index && u !== undefined) consider([u]);
  if (index && t !== undefined) consider([slotOf(t) - 1, slotOf(t), slotOf(t) + 1]);
  return concat(best.map((set) => [...set]));
}
