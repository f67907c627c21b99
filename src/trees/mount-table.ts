import { groupBy } from '../base/collections.js';
import { BridgeError } from '../base/error.js';
import { unlessAllDenied } from '../engine/access.js';
import { isPathQuery, type Context, type Plan, type Query, type ResourceTree } from '../engine/tree.js';
import { resourceOf, rootOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';

/** One tree made of several. A path whose first segment is a mount's name belongs to it, and every other is local. */
export class MountTable implements ResourceTree {
  constructor(
    private readonly local: ResourceTree,
    private readonly mounts: ReadonlyMap<string, ResourceTree> = new Map(),
  ) {}

  async select(queries: readonly Query[], context: Context): Promise<readonly ResolvedRecord[]> {
    const reads = [...this.route(queries)].map(async ([tree, part]) => {
      const records = await tree.select(part, context);
      // A mount hides whatever the local tree has under its name.
      return tree === this.local ? records.filter(({ n }) => this.treeAt(resourceOf(n)) === tree) : records;
    });
    return (await unlessAllDenied(reads)).flat();
  }

  async update(queries: readonly Query[], plan: Plan, context: Context): Promise<void> {
    const [tree = this.local, ...others] = this.route(queries).keys();
    if (others.length > 0)
      throw new BridgeError('not-allowed', 'one patch cannot change both local and mounted resources');
    await tree.update(queries, plan, context);
  }

  has(path: string, context: Context): Promise<boolean> {
    return this.treeAt(path).has(path, context);
  }

  async children(path: string, limit: number, context: Context): Promise<string[]> {
    const own = (await this.treeAt(path).children?.(path, limit, context)) ?? [];
    return path === '' ? [...new Set([...this.mounts.keys(), ...own])].slice(0, limit) : own;
  }

  isMounted(path: string): boolean {
    return this.treeAt(path) !== this.local;
  }

  /** A path that leads nowhere may still be another address of a mounted resource, such as a oneM2M resource ID. */
  async resolve(path: string, context: Context): Promise<string> {
    const found = await this.find(path, context);
    if (found !== undefined) return found;
    for (const tree of this.mounts.values()) {
      const own = (await tree.resolve?.(path, context)) ?? path;
      if (own !== path) return own;
    }
    return path;
  }

  /** The own path of a resource, if its address shows where it belongs without asking a mounted tree's peer. */
  async find(path: string, context: Context): Promise<string | undefined> {
    const tree = this.treeAt(path);
    const own = (await tree.resolve?.(path, context)) ?? path;
    if (tree !== this.local || this.mounts.size === 0) return own;
    return this.treeAt(own) === tree && (await tree.has(rootOf(own), context)) ? own : undefined;
  }

  private treeAt(path: string): ResourceTree {
    return this.mounts.get(rootOf(path)) ?? this.local;
  }

  private route(queries: readonly Query[]): Map<ResourceTree, Query[]> {
    const intoMounts = (query: Query): Query[] =>
      isPathQuery(query) && query.path === '' && query.depth > 0
        ? [...this.mounts.keys()].map((path) => ({ path, depth: query.depth - 1 }))
        : [];
    const all = [...queries, ...queries.flatMap(intoMounts)];
    return groupBy(all, (query) => this.treeAt(isPathQuery(query) ? query.path : resourceOf(query.n)));
  }
}
