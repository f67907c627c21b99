import { groupBy } from '../base/collections.js';
import { each, filtered, grouped, isDue, type Work } from '../base/work.js';
import { attributeOf, bareName, escapeSegment, resourceOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import { isNameAlone, matchesTimeAndUnit, RecordIndex } from './match.js';
import type { TimeRange } from './range.js';
import type { NameQuery, PathQuery, Query } from './tree.js';

/** How the names of a Fetch Pack select Target Records. */
export interface Selection {
  /** What to ask a tree for. */
  queries(fetchRecords: readonly NameQuery[], range?: TimeRange): readonly Query[];
  /** The candidates that match: each once, and in the order in which they came. */
  match(fetchRecords: readonly NameQuery[], candidates: readonly ResolvedRecord[]): Work<ResolvedRecord[]>;
}

/** RFC 8790, section 3.1. */
export const byName: Selection = {
  queries: (fetchRecords, range) =>
    range ? fetchRecords.map((query) => ({ ...query, range: rangeFor([query], range) })) : fetchRecords,

  *match(fetchRecords, candidates) {
    // A name alone selects all of its Records, so only a time or a unit needs the index.
    const names = new Set<string>();
    const narrow: NameQuery[] = [];
    yield* each(fetchRecords, (query) => (isNameAlone(query) ? names.add(bareName(query.n)) : narrow.push(query)));
    const matched = narrow.length > 0 ? yield* matchesOf(narrow, candidates) : undefined;
    return yield* filtered(candidates, (record) => names.has(bareName(record.n)) || matched?.has(record));
  },
};

function* matchesOf(queries: readonly NameQuery[], candidates: readonly ResolvedRecord[]): Work<Set<ResolvedRecord>> {
  const index = new RecordIndex();
  yield* each(candidates, (record) => index.add({ record }));
  const matched = new Set<ResolvedRecord>();
  for (const query of queries) {
    yield* each(index.matching(query), ({ record }) => matched.add(record));
    if (isDue()) yield;
  }
  return matched;
}

/** LwM2M's composite read: a name also selects all below it, by whole segments. */
export const bySubtree: Selection = {
  queries: (fetchRecords, range) => [
    ...byName.queries(
      fetchRecords.filter((query) => subtreeOf(query) !== ''),
      range,
    ),
    ...[...groupBy(fetchRecords, subtreeOf)].map(([path, own]) => ({
      path,
      depth: Infinity,
      range: range && rangeFor(own, range),
    })),
  ],

  *match(fetchRecords, candidates) {
    const queriesAt = yield* grouped(fetchRecords, subtreeOf);
    return yield* filtered(candidates, (record) => {
      for (let path = bareName(record.n); ; path = resourceOf(path)) {
        if (queriesAt.get(path)?.some((query) => matchesTimeAndUnit(query, record))) return true;
        if (path === '') return false;
      }
    });
  },
};

/** `last` counts the Records that match, and the newest of a name may have another time or unit. */
function rangeFor(fetchRecords: readonly NameQuery[], range: TimeRange): TimeRange {
  return fetchRecords.every(isNameAlone) ? range : { ...range, last: undefined };
}

/** Leaves out the attributes that no query wants. If one query wants all, it is the same list. */
export function byAttribute(
  queries: readonly PathQuery[],
  records: readonly ResolvedRecord[],
): readonly ResolvedRecord[] {
  if (queries.some(({ attributes }) => !attributes)) return records;
  const wanted = new Set(queries.flatMap(({ attributes = [] }) => attributes.map(escapeSegment)));
  return records.filter(({ n }) => wanted.has(attributeOf(n)));
}

export function subtreeOf({ n }: NameQuery): string {
  return bareName(n).replace(/\/$/, '');
}
