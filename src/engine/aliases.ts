import { concat } from '../base/collections.js';
import { allInSlices, each, grouped, inSlices, mapped, type Work } from '../base/work.js';
import { attributeOf, joinName, resourceOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import type { Target } from './target.js';
import type { Context, NameQuery, ResourceTree } from './tree.js';

/**
 * The paths that one pack uses for resources, and the tree's own. Access rules and trees see only the tree's paths,
 * and the caller sees only the ones it used.
 */
export class Aliases {
  private static readonly none = new Aliases(new Map());

  private constructor(private readonly own: ReadonlyMap<string, string>) {}

  static async of(
    records: readonly NameQuery[],
    target: Target,
    tree: ResourceTree,
    context: Context,
  ): Promise<Aliases> {
    const distinct = new Set<string>();
    await inSlices(each(records, ({ n }) => distinct.add(resourceOf(n))));
    const paths = [...distinct];
    // The target has been resolved already.
    const resolve = async (path: string): Promise<string> =>
      path === target.asked ? target.path : ((await tree.resolve?.(path, context)) ?? path);
    const own = await allInSlices(paths, resolve);
    const isSame = paths.every((path, index) => path === own[index]);
    return isSame ? Aliases.none : new Aliases(new Map(paths.map((path, index) => [path, own[index] ?? path])));
  }

  get areNone(): boolean {
    return this.own.size === 0;
  }

  toTree<R extends NameQuery>(record: R): R {
    return this.areNone ? record : moveTo(record, this.own.get(resourceOf(record.n)));
  }

  /** Gives each Record once under each path that the pack used for its resource. */
  *toCaller(records: readonly ResolvedRecord[]): Work<readonly ResolvedRecord[]> {
    const uses = yield* grouped(this.own, ([, own]) => own);
    const moved = (record: ResolvedRecord): ResolvedRecord[] =>
      uses.get(resourceOf(record.n))?.map(([used]) => moveTo(record, used)) ?? [record];
    return concat(yield* mapped(records, moved));
  }
}

function moveTo<R extends NameQuery>(record: R, path: string | undefined): R {
  if (path === undefined || path === resourceOf(record.n)) return record;
  return { ...record, n: joinName(path, attributeOf(record.n)) };
}
