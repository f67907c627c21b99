import { groupBy } from '../../base/collections.js';
import { BridgeError, isKind } from '../../base/error.js';
import { isPathQuery, subjectOf, type Change, type Query } from '../../engine/tree.js';
import { attributeOf, joinName, resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { isOcfResource, shapeOf, STRUCTURE } from '../../translators/ocf/interfaces.js';
import { recordsToRep } from '../../translators/ocf/representation.js';
import { listingName, numbersName } from './ocf-directory.js';

const isStructure = (name: string): boolean => STRUCTURE.includes(attributeOf(name));

/** What `enforceOcf` must see, beyond what a patch itself asks for. */
export function ocfQueries(queries: readonly Query[]): Query[] {
  const paths = queries.flatMap((query) => (!isPathQuery(query) && isStructure(query.n) ? resourceOf(query.n) : []));
  return [...new Set(paths)].flatMap((path) =>
    [...STRUCTURE.map((each) => joinName(path, each)), listingName(path), numbersName(path)].map((n) => ({ n })),
  );
}

/** Refuses `links` that are not Links, and returns the changes that keep the directory in step with `changes`. */
export function enforceOcf(changes: readonly Change[], current: readonly ResolvedRecord[]): Change[] {
  const reshaped = groupBy(
    changes.filter((change) => isStructure(subjectOf(change).n)),
    (change) => resourceOf(subjectOf(change).n),
  );
  if (reshaped.size === 0) return [];
  const stored = groupBy(current, ({ n }) => n);

  return [...reshaped].flatMap(([path, own]): Change[] => {
    const replaced = new Set(own.map(({ before }) => before));
    const kept = STRUCTURE.flatMap((each) => stored.get(joinName(path, each)) ?? []).filter(
      (each) => !replaced.has(each),
    );
    const listing = stored.get(listingName(path)) ?? [];
    if (isListed(path, [...kept, ...own.flatMap(({ after }) => after ?? [])]))
      return listing.length > 0 ? [] : [{ after: { n: listingName(path), vb: true } }];
    return [...listing, ...(stored.get(numbersName(path)) ?? [])].map((before) => ({ before }));
  });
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
