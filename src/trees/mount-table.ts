import { concat, groupBy } from '../base/collections.js';
import { unlessAllDenied } from '../engine/access.js';
import { isPathQuery, type Context, type PathQuery, type Plan, type Query, type ResourceTree } from '../engine/tree.js';
import { resourceOf, rootOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import type { Coordinator, HomeTree } from '../transactions/coordinator.js';
import type { RemoteTree } from '../transactions/remote-tree.js';

/** One tree made of several. A path whose first segment is a mount's name belongs to it, and every other is local. */
export class MountTable implements ResourceTree {
  private readonly mounts: ReadonlyMap<string, RemoteTree>;
  /** The operations that hold a place in a peer's queue to resolve their paths. */
  private readonly resolving = new WeakSet<Context>();

  constructor(
    private readonly local: HomeTree,
    private readonly coordinator: Coordinator,
  ) {
    this.mounts = coordinator.remotes;
  }

  async select(queries: readonly Query[], context: Context): Promise<readonly ResolvedRecord[]> {
    if (this.mounts.size === 0) return this.local.select(queries, context);
    const { local, remote } = this.route(queries);
    // A mount hides whatever the local tree has under its name.
    const selectLocal = async (): Promise<readonly ResolvedRecord[]> =>
      (await this.local.select(local, context)).filter(({ n }) => !this.isMounted(resourceOf(n)));
    if (remote.size === 0) return selectLocal();

    return this.coordinator.read(remote, context, async () => {
      const reads = [...remote].map(([mount, part]) => this.treeAt(mount).select(part, context));
      return concat(await unlessAllDenied(local.length > 0 ? [selectLocal(), ...reads] : reads));
    });
  }

  betweenPatches<T>(query: PathQuery, context: Context, read: () => Promise<T>): Promise<T> {
    return this.coordinator.read(new Map([[rootOf(query.path), [query]]]), context, read);
  }

  queued<T>(mount: string, exchange: () => Promise<T>): Promise<T> {
    return this.coordinator.queued([mount], exchange);
  }

  update(queries: readonly Query[], plan: Plan, context: Context): Promise<void> {
    const { local, remote } = this.route(queries);
    if (remote.size === 0) return this.local.update(local, plan, context);
    return this.coordinator.update({ remote, home: this.local, local, plan, context });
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
    for (const [mount, tree] of this.mounts) {
      const own = tree.resolve ? await this.resolveAt(mount, path, context) : path;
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

  /** A pack is one waiting request, however many paths it has. */
  private async resolveAt(mount: string, path: string, context: Context): Promise<string> {
    const resolve = async (): Promise<string> => (await this.treeAt(mount).resolve?.(path, context)) ?? path;
    if (this.resolving.has(context)) return resolve();
    this.resolving.add(context);
    return this.queued(mount, resolve).finally(() => this.resolving.delete(context));
  }

  private treeAt(path: string): HomeTree | RemoteTree {
    return this.mounts.get(rootOf(path)) ?? this.local;
  }

  private route(queries: readonly Query[]): { local: Query[]; remote: Map<string, Query[]> } {
    const intoMounts = (query: Query): Query[] =>
      isPathQuery(query) && query.path === '' && query.depth > 0
        ? [...this.mounts.keys()].map((path) => ({ path, depth: query.depth - 1 }))
        : [];
    const remote = groupBy([...queries, ...concat(queries.map(intoMounts))], (query) => {
      const root = rootOf(isPathQuery(query) ? query.path : resourceOf(query.n));
      return this.mounts.has(root) ? root : '';
    });
    const local = remote.get('') ?? [];
    remote.delete('');
    return { local, remote };
  }
}
