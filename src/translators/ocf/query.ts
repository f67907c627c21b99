import { groupBy } from '../../base/collections.js';
import { isNumeric } from '../../base/value.js';
import { percentDecode, type RequestTarget } from '../../formats/request-target.js';
import { IF } from './interfaces.js';
import { relationsOf, wordsOf, type Link } from './links.js';
import type { QueryItems } from './request.js';

/** Link Parameters, each with the values of which a Link must have one. */
export type Selectors = ReadonlyMap<string, readonly string[]>;

export interface OcfQuery {
  /** Absent for the Default OCF Interface. */
  readonly interface?: string;
  /** The other parameters, which to a Collection are `selectors`. */
  readonly items: QueryItems;
  readonly selectors: Selectors;
}

/** One `if` names the interface, and every other query parameter is a selector (7.6.3.4.2). */
export function parseQuery({ query }: RequestTarget): OcfQuery {
  const items = query.map(([key, value]) => [percentDecode(key), percentDecode(value)] as const);
  const named = items.filter(([key]) => key === 'if');
  const chosen = [IF.batch, IF.linksList].flatMap((name) => named.filter(([, value]) => value === name))[0] ?? named[0];
  const others = items.filter((item) => item !== chosen);
  const selectors = new Map(
    [...groupBy(others, ([key]) => key)].map(([key, same]) => [key, same.map(([, value]) => value)]),
  );
  return { interface: chosen?.[1], items: others, selectors };
}

/** Different parameters must all match, and the values of a repeated one are alternatives. */
export function isSelected(link: Link, selectors: Selectors): boolean {
  return [...selectors].every(([key, wanted]) => valuesOf(link, key).some((value) => wanted.includes(value)));
}

function valuesOf(link: Link, key: string): string[] {
  if (key === 'rel') return relationsOf(link);
  const value = Object.hasOwn(link, key) ? link[key] : undefined;
  if (isNumeric(value)) return [String(value)];
  return typeof value === 'string' ? [value, ...wordsOf(value)] : wordsOf(value);
}
