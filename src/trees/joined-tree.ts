import { concat } from '../base/collections.js';
import { BridgeError, quote } from '../base/error.js';
import { waitingFor } from '../base/upstream.js';
import { grouped, inSlices, type Work } from '../base/work.js';
import { unlessAllDenied } from '../engine/access.js';
import type { TimeRange } from '../engine/range.js';
import { isPathQuery, type Context, type PathQuery, type Plan, type Query, type ResourceTree } from '../engine/tree.js';
import { resourceOf, rootOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import type { Coordinator } from '../transactions/coordinator.js';
import { prepare, readDrafts } from '../transactions/patch.js';
import { LocalRoots, type LocalRootOptions } from './local-roots.js';
import type { CseMount, DeviceMount, LocalMount, Mount, MountContext } from './mount.js';

/** All mounts as one tree. A path whose first segment is a mount's name belongs to it, and every other is local. */
export class JoinedTree implements ResourceTree {
  readonly roots: LocalRoots;
  readonly remotes: ReadonlyMap<string, CseMount | DeviceMount>;

  constructor(
    protected readonly local: LocalMount,
    remotes: readonly (CseMount | DeviceMount)[],
    private readonly coordinator: Coordinator,
    options: LocalRootOptions = {},
  ) {
    this.remotes = new Map(remotes.map((mount) => [mount.name, mount]));
    this.roots = new LocalRoots(local, remotes, options);
  }

  mountOf(path: string): Mount {
    return this.remotes.get(rootOf(path)) ?? this.local;
  }

  async select(queries: readonly Query[], context: MountContext): Promise<readonly ResolvedRecord[]> {
    const { local, remote } = await inSlices(this.route(queries));
    const selectLocal = async (): Promise<readonly ResolvedRecord[]> =>
      this.roots.visible(await this.local.tree.select(local, context));
    if (remote.size === 0) return selectLocal();

    const read = (): Promise<readonly ResolvedRecord[]> => {
      const reads = [...remote].map(([name, part]) => this.mountOf(name).tree.select(part, context));
      if (local.length > 0) reads.unshift(selectLocal());
      return reads.length === 1 && reads[0] ? reads[0] : unlessAllDenied(reads).then(concat);
    };
    // A CSE may hold such a request for minutes, and no patch can wait for that.
    const wait = context.retrieval?.waitsFor;
    if (wait) return wait === 'message' ? read() : this.coordinator.queued([...remote.keys()], context, read);
    return this.coordinator.read(remote, context, read);
  }

  async update(queries: readonly Query[], plan: Plan, context: Context): Promise<void> {
    const { local, remote } = await inSlices(this.route(queries));
    const home = this.local.tree;
    await this.roots.creating(local, context, () =>
      remote.size === 0
        ? home.update(local, plan, context)
        : this.coordinator.update({ remote, home, local, plan, context }),
    );
  }

  async rehearse(queries: readonly Query[], plan: Plan, context: Context): Promise<void> {
    const { local, remote } = await inSlices(this.route(queries));
    const { coordinator } = this;
    const patch = { remote, home: this.local.tree, local, plan, context };
    await this.roots.creating(local, context, () =>
      coordinator.read(remote, context, async () => {
        await prepare(coordinator.remotes, patch, await readDrafts(coordinator.remotes, patch));
      }),
    );
  }

  async has(path: string, context: Context): Promise<boolean> {
    const mount = this.mountOf(path);
    if (mount !== this.local) return waitingFor([mount.name], context, () => mount.tree.has(path, context));
    return this.roots.isServed(rootOf(path)) && mount.tree.has(path, context);
  }

  async children(path: string, limit: number, context: Context): Promise<string[]> {
    const mount = this.mountOf(path);
    if (mount === this.local && !this.roots.isServed(rootOf(path))) return [];
    const own = (await mount.tree.children?.(path, limit, context)) ?? [];
    return path === ''
      ? [...this.remotes.keys(), ...own.filter((root) => this.roots.isServed(root))].slice(0, limit)
      : own;
  }

  async remove(path: string, range: TimeRange | undefined, context: Context): Promise<boolean> {
    const { tree } = this.local;
    if (this.mountOf(path) === this.local && tree.remove)
      return this.roots.isServed(rootOf(path)) && tree.remove(path, range, context);
    throw new BridgeError(
      'not-allowed',
      `a SenML DELETE is for the local store, and ${quote(`/${path}`)} is not in it`,
    );
  }

  queued<T>({ name }: Mount, exchange: () => Promise<T>, context: Context = {}): Promise<T> {
    return this.coordinator.queued([name], context, exchange);
  }

  private *route(queries: readonly Query[]): Work<{ local: readonly Query[]; remote: Map<string, Query[]> }> {
    if (this.remotes.size === 0) return { local: queries, remote: new Map() };
    const intoMounts = (query: PathQuery): Query[] =>
      [...this.remotes.keys()].map((path) => ({ ...query, path, depth: query.depth - 1 }));
    const remote = yield* grouped(
      queries.concat(queries.filter(isOfTop).flatMap(intoMounts)),
      (query) => this.mountOf(isPathQuery(query) ? query.path : resourceOf(query.n)).name,
    );
    const local = remote.get(this.local.name) ?? [];
    remote.delete(this.local.name);
    return { local, remote };
  }
}

/** Whether a query goes on from the top of the tree, and so into every mount. */
function isOfTop(query: Query): query is PathQuery {
  return isPathQuery(query) && query.path === '' && query.depth > 0;
}
