import { groupBy } from '../base/collections.js';
import { isKind } from '../base/error.js';
import type { LimitOptions } from '../base/limits.js';
import type { ValueMap } from '../base/value.js';
import { newOperation } from '../engine/operation.js';
import type { Collections } from '../engine/target.js';
import type { Context, Query, ResourceTree } from '../engine/tree.js';
import { checkRecordCount } from '../senml/fields.js';
import { joinName, resourceOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import { attributesOf } from '../senml/value.js';

export interface Member {
  /** The tree's own path. */
  readonly path: string;
  /** It is known to be no collection, which saves asking its peer. */
  readonly isLeaf?: boolean;
}

/** One protocol's collections. */
export interface CollectionKind {
  /** The attributes that tell whether the resource at a path is one of them. None if it cannot be. */
  marksAt(path: string): readonly string[];
  /** The direct members of a resource with those attributes, or undefined if it is none of them. */
  membersOf(path: string, marks: ValueMap, context: Context): Promise<readonly Member[] | undefined>;
  synonymOf?: Collections['synonymOf'];
}

/**
 * What a collection stands for in SenML: its members, with nested collections flattened. Each collection is visited
 * once, so cycles end, and its own Records count only if it lists itself.
 */
export class FlatCollections implements Collections {
  constructor(
    private readonly tree: ResourceTree,
    private readonly kinds: readonly CollectionKind[],
    private readonly options: LimitOptions,
  ) {}

  async membersOf(start: string, context: Context, known?: readonly ResolvedRecord[]): Promise<string[] | undefined> {
    if (start === '') return undefined;
    const direct = await this.directMembers(start, known ?? (await this.marksOf([start], context)), context);
    if (!direct) return undefined;
    // A tree remembers an operation's reads. The members' values must come from one later read, between patches.
    const scout = newOperation(context);
    const seen = new Set([start]);
    const found = new Set<string>();
    const collections = new Map([[start, direct]]);

    for (const [collection, members] of collections) {
      if (members.some(({ path }) => path === collection)) found.add(collection);
      const fresh = members.filter(({ path }) => !seen.has(path) && seen.add(path));
      checkRecordCount(seen.size, 'the collection', this.options);
      const unknown = fresh.flatMap(({ path, isLeaf }) => (isLeaf ? [] : path));
      const marks = groupBy(await this.marksOf(unknown, scout), ({ n }) => resourceOf(n));
      for (const { path } of fresh) {
        const nested = await this.directMembers(path, marks.get(path) ?? [], scout);
        if (nested) collections.set(path, nested);
        else found.add(path);
      }
    }
    return [...found];
  }

  async synonymOf(path: string, context: Context): Promise<string | undefined> {
    const synonyms = await Promise.all(this.kinds.map(async (kind) => kind.synonymOf?.(path, context)));
    return synonyms.find((synonym) => synonym !== undefined);
  }

  private async directMembers(
    path: string,
    records: readonly ResolvedRecord[],
    context: Context,
  ): Promise<readonly Member[] | undefined> {
    for (const kind of this.kinds) {
      const names = kind.marksAt(path).map((mark) => joinName(path, mark));
      const marks = records.filter(({ n }) => names.includes(n));
      const members = marks.length > 0 ? await kind.membersOf(path, attributesOf(marks), context) : undefined;
      if (members) return members;
    }
    return undefined;
  }

  private marksOf(paths: readonly string[], context: Context): Promise<readonly ResolvedRecord[]> {
    const names = paths.flatMap((path) =>
      this.kinds.flatMap((kind) => kind.marksAt(path).map((mark) => joinName(path, mark))),
    );
    return selectUnlessDenied(
      this.tree,
      names.map((n) => ({ n })),
      context,
    );
  }
}

/** For a look on the way to a read or a patch, which has its own turn to be refused by the peer. */
export async function selectUnlessDenied(
  tree: ResourceTree,
  queries: readonly Query[],
  context: Context,
): Promise<readonly ResolvedRecord[]> {
  try {
    return queries.length > 0 ? await tree.select(queries, context) : [];
  } catch (error) {
    if (isKind(error, 'denied')) return [];
    throw error;
  }
}
