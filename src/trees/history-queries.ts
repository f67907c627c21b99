import { isPathQuery, type NameQuery, type Query } from '../engine/tree.js';
import { attributeOf } from '../senml/name.js';
import { CONTENT, isCustom } from '../translators/onem2m/history.js';
import { hasHistory, TY } from '../translators/onem2m/resource-type.js';

/**
 * Whether a query is about the history of a resource of some type. An attribute of a flexContainer has a value of its
 * own, which is all that its name alone asks for.
 */
export function asksForHistory({ n, t, range }: NameQuery, ty: unknown): boolean {
  if (ty === TY.flexContainer) return (t ?? range) !== undefined && isCustom(attributeOf(n));
  return hasHistory(ty) && attributeOf(n) === CONTENT;
}

/** The same, before the type is known. */
export function mayAskForHistory(query: Query): query is NameQuery {
  return !isPathQuery(query) && (attributeOf(query.n) === CONTENT || (query.t ?? query.range) !== undefined);
}
