import { TaskGroup } from '../base/concurrency.js';
import { limitOf, type LimitOptions } from '../base/limits.js';
import type { MemberFinder } from '../engine/target.js';
import type { Context } from '../engine/tree.js';
import { checkRecordCount } from '../senml/fields.js';

export interface Member {
  /** The tree's own path. */
  readonly path: string;
  /** It is known to be no collection, which saves asking its peer. */
  readonly isLeaf?: boolean;
}

/** One protocol's collections: the direct members of the resource at a path, or undefined if that is none of them. */
export type CollectionKind = (path: string, context: Context) => Promise<readonly Member[] | undefined>;

/**
 * What a collection stands for in SenML: its members, with nested collections flattened. Each collection is visited
 * once, so cycles end, and its own Records count only if it lists itself.
 */
export function memberFinder(kinds: readonly CollectionKind[], options: LimitOptions): MemberFinder {
  async function membersOf(path: string, context: Context): Promise<readonly Member[] | undefined> {
    for (const kind of kinds) {
      const members = await kind(path, context);
      if (members) return members;
    }
    return undefined;
  }

  return async (start, context) => {
    const direct = await membersOf(start, context);
    if (!direct) return undefined;
    const tasks = new TaskGroup(limitOf(options, 'upstreamConcurrency'));
    const seen = new Set([start]);
    const found = new Set<string>();
    const collections = new Map([[start, direct]]);

    const visit = async ({ path, isLeaf }: Member): Promise<void> => {
      const nested = isLeaf ? undefined : await tasks.run(() => membersOf(path, context));
      if (nested) collections.set(path, nested);
      else found.add(path);
    };
    for (const [collection, members] of collections) {
      if (members.some(({ path }) => path === collection)) found.add(collection);
      const fresh = members.filter(({ path }) => !seen.has(path) && seen.add(path));
      checkRecordCount(seen.size, 'the collection', options);
      await Promise.all(fresh.map(visit));
    }
    return [...found];
  };
}
