import { concat } from '../base/collections.js';
import { isKind, type BridgeError } from '../base/error.js';
import { allInSlices, each, inSlices } from '../base/work.js';
import { bareName } from '../senml/name.js';
import type { Context, NameQuery } from './tree.js';

export type Action = 'read' | 'write';

/**
 * Judges access to one Record (RFC 8790, section 6). `name` has no leading slash, and uses the tree's own path for
 * the resource, whichever of its addresses the caller used. A name that ends in `/` stands for all at and below
 * a path, which a forwarded oneM2M request such as DELETE reaches at once.
 */
export type AccessHook = (action: Action, name: string, context: Context) => boolean | Promise<boolean>;

/** The test of whether the hook allows one of `records`. A history has many Records, and is judged once. */
export async function judge(
  hook: AccessHook,
  action: Action,
  records: readonly NameQuery[],
  context: Context,
): Promise<(record: NameQuery) => boolean> {
  const allowed = new Set<string>();
  await inSlices(each(records, ({ n }) => allowed.add(bareName(n))));
  await allInSlices([...allowed], async (name) => (await hook(action, name, context)) || allowed.delete(name));
  return ({ n }) => allowed.has(bareName(n));
}

/** The results of the reads that were not denied. If all were, that is the answer. Any other failure is one at once. */
export async function unlessAllDenied<T>(reads: readonly Promise<T>[]): Promise<T[]> {
  const denials: BridgeError[] = [];
  const orNothing = (error: unknown): T[] => {
    if (!isKind(error, 'denied')) throw error;
    denials.push(error);
    return [];
  };
  const results = await Promise.all(reads.map((read) => read.then((result) => [result], orNothing)));
  if (denials[0] && denials.length === reads.length) throw denials[0];
  return concat(results);
}
