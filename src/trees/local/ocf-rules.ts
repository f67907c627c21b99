import { concat } from '../../base/collections.js';
import { BridgeError, isKind } from '../../base/error.js';
import { each, filtered, grouped, mapped, type Work } from '../../base/work.js';
import { isPathQuery, subjectOf, type Change, type Query } from '../../engine/tree.js';
import { attributeOf, joinName, resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { isOcfResource, shapeOf, STRUCTURE } from '../../translators/ocf/interfaces.js';
import { recordsToRep } from '../../translators/ocf/representation.js';
import { listingName, numbersName } from './ocf-directory.js';

const isStructure = (name: string): boolean => STRUCTURE.includes(attributeOf(name));

/** What `enforceOcf` must see, beyond what a patch itself asks for. */
export function* ocfQueries(queries: readonly Query[]): Work<Query[]> {
  const paths = new Set<string>();
  yield* each(queries, (query) => !isPathQuery(query) && isStructure(query.n) && paths.add(resourceOf(query.n)));
  const queriesAt = (path: string): Query[] =>
    [...STRUCTURE.map((property) => joinName(path, property)), listingName(path), numbersName(path)].map((n) => ({
      n,
    }));
  return concat(yield* mapped(paths, queriesAt));
}

/** Refuses `links` that are not Links, and returns the changes that keep the directory in step with `changes`. */
export function* enforceOcf(changes: readonly Change[], current: readonly ResolvedRecord[]): Work<Change[]> {
  const reshaped = yield* grouped(yield* filtered(changes, (change) => isStructure(subjectOf(change).n)), (change) =>
    resourceOf(subjectOf(change).n),
  );
  if (reshaped.size === 0) return [];
  const stored = yield* grouped(current, ({ n }) => n);

  const consequences = yield* mapped(reshaped, ([path, own]): Change[] => {
    const replaced = new Set(own.map(({ before }) => before));
    const kept = STRUCTURE.flatMap((property) => stored.get(joinName(path, property)) ?? []).filter(
      (record) => !replaced.has(record),
    );
    const listing = stored.get(listingName(path)) ?? [];
    if (isListed(path, [...kept, ...own.flatMap(({ after }) => after ?? [])]))
      return listing.length > 0 ? [] : [{ after: { n: listingName(path), vb: true } }];
    return [...listing, ...(stored.get(numbersName(path)) ?? [])].map((before) => ({ before }));
  });
  return concat(consequences);
}

function isListed(path: string, structure: readonly ResolvedRecord[]): boolean {
  const properties = recordsToRep(path, structure);
  try {
    shapeOf(properties);
  } catch (cause) {
    if (!isKind(cause, 'malformed')) throw cause;
    throw new BridgeError('invalid', cause.reason, { name: joinName(path, 'links'), cause });
  }
  // The root has no href.
  return path !== '' && isOcfResource(properties);
}
