import { randomUUID } from 'node:crypto';
import { concat, getOrAdd, groupBy } from '../base/collections.js';
import { BridgeError, quote } from '../base/error.js';
import { limitOf, type LimitOptions } from '../base/limits.js';
import { Quota } from '../base/quota.js';
import { isUnanswered } from '../base/upstream.js';
import { newOperation } from '../engine/operation.js';
import {
  isPrivate,
  subjectOf,
  type Change,
  type Context,
  type PathQuery,
  type Plan,
  type Query,
  type ResourceTree,
} from '../engine/tree.js';
import { resourceOf, rootOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import type { RemoteTree } from './remote-tree.js';
import type { Store } from '../stores/store.js';
import { Extent } from './extent.js';
import { Journal, type NotedStep } from './journal.js';
import { Recovery } from './recovery.js';
import { Locks } from './locks.js';
import { describeUnfinished, Undo, type Unfinished } from './undo.js';

/** The tree that is not mounted. */
export interface HomeTree extends ResourceTree {
  /** Refuses what `update` would refuse, and changes nothing. A tree that has it lies in the journal's store. */
  rehearse?(queries: readonly Query[], plan: Plan, context: Context): Promise<void>;
}

/** An update that reaches remote trees. */
export interface Patch {
  /** By the name of the mount. */
  readonly remote: ReadonlyMap<string, readonly Query[]>;
  readonly home: HomeTree;
  readonly local: readonly Query[];
  readonly plan: Plan;
  readonly context: Context;
}

export interface CoordinatorOptions extends LimitOptions {
  readonly onError: (error: unknown) => void;
}

/** For how many upstream time-outs a patch waits for another replica's. */
const PATIENCE_TIMEOUTS = 3;

/**
 * Makes a patch all or none over peers that have no transactions. It checks everything, then takes one step after
 * another, each noted in the journal first, and last commits the local changes together with the end of the entry.
 */
export class Coordinator {
  private readonly locks = new Locks();
  private readonly queues = new Map<string, Quota>();
  private readonly journal: Journal;
  private readonly undo: Undo;
  private readonly recovery: Recovery;

  private constructor(
    store: Store,
    readonly remotes: ReadonlyMap<string, RemoteTree>,
    private readonly options: CoordinatorOptions,
  ) {
    this.journal = new Journal(store);
    this.undo = new Undo(this.journal, remotes, options);
    this.recovery = new Recovery(this.journal, this.undo, this.locks, options.onError);
  }

  static async start(
    store: Store,
    remotes: ReadonlyMap<string, RemoteTree>,
    options: CoordinatorOptions,
  ): Promise<Coordinator> {
    const coordinator = new Coordinator(store, remotes, options);
    await coordinator.recovery.start();
    return coordinator;
  }

  unfinished(): Promise<Unfinished[]> {
    return this.recovery.unfinished();
  }

  close(): Promise<void> {
    this.recovery.stop();
    return Promise.resolve();
  }

  /** Runs a read between patches, so that it sees none of their steps. */
  read<T>(remote: Patch['remote'], context: Context, operation: () => Promise<T>): Promise<T> {
    const extent = new Extent(this.pathsOf(remote));
    const read = (): Promise<T> => this.locks.read(extent, operation);
    // Observers all read at once after a change, and have a limit of their own.
    return context.watch ? read() : this.queued(remote.keys(), read);
  }

  update(patch: Patch): Promise<void> {
    return this.queued(patch.remote.keys(), () => this.withLock(patch));
  }

  /** Refuses at once what would only add to the requests that wait for a peer. */
  async queued<T>(mounts: Iterable<string>, operation: () => Promise<T>): Promise<T> {
    const releases = [];
    try {
      for (const mount of mounts)
        releases.push(
          getOrAdd(this.queues, mount, () => new Quota(quote(mount), 'upstreamQueue', this.options)).take(),
        );
      return await operation();
    } finally {
      for (const release of releases) release();
    }
  }

  private async withLock(patch: Patch): Promise<void> {
    const expected = [...patch.remote].map(
      async ([mount, queries]) => (await this.treeAt(mount).expectedExtentOf?.(queries, patch.context)) ?? [],
    );
    let extent = new Extent(concat([this.pathsOf(patch.remote), ...(await Promise.all(expected))]));
    const id = randomUUID();
    this.recovery.busy.add(id);
    try {
      for (let deadline: number | undefined; ;) {
        const obstacle = await this.locks.write(
          extent,
          async () =>
            (await this.journal.open(id, extent, patch.context.originator)) ?? this.perform(id, patch, extent),
        );
        if (!obstacle) return;
        deadline ??= Date.now() + PATIENCE_TIMEOUTS * limitOf(this.options, 'upstreamTimeoutMs');
        if (Date.now() > deadline)
          throw new BridgeError('unavailable', 'someone else is still changing these resources');
        if (obstacle instanceof Extent) extent = obstacle;
        else await this.recovery.clear(obstacle, patch.context);
      }
    } finally {
      this.recovery.busy.delete(id);
    }
  }

  /** If the patch turns out to touch more than it has claimed, this changes nothing and resolves to what it needs. */
  private async perform(id: string, patch: Patch, claimed: Extent): Promise<Extent | undefined> {
    // What a tree remembers of this operation from before it had its lock may be out of date.
    const context = newOperation(patch.context);
    let isInDoubt = false;
    try {
      const { steps, localPlan, needed } = await this.prepare({ ...patch, context });
      if (!claimed.contains(needed)) return await this.journal.close(id).then(() => needed);
      for (const noted of steps) {
        await this.journal.note(id, noted);
        await this.treeAt(noted.mount)
          .apply(noted.step, context)
          .catch((error: unknown) => {
            isInDoubt = isUnanswered(error);
            throw error;
          });
      }
      await this.commit(id, patch, localPlan);
      return undefined;
    } catch (error) {
      // If the store is away, recovery finds the entry when it is back.
      const unfinished = await this.undo.run(id, context, isInDoubt).catch(() => undefined);
      if (!unfinished || !(error instanceof BridgeError)) throw error;
      throw error.restated(`${error.reason}; ${describeUnfinished(unfinished)}`);
    }
  }

  /** Everything that can be checked before the first change. */
  private async prepare({
    remote,
    home,
    local,
    plan,
    context,
  }: Patch): Promise<{ steps: NotedStep[]; localPlan: Plan; needed: Extent }> {
    const read = async ([mount, queries]: [string, readonly Query[]]) =>
      [mount, await this.treeAt(mount).draft(queries, context)] as const;
    const drafts = new Map(await Promise.all([...remote].map(read)));
    const mountOf = ({ n }: ResolvedRecord): string | undefined =>
      [rootOf(resourceOf(n))].find((root) => this.remotes.has(root));

    let changes = new Map<string | undefined, Change[]>();
    const localPlan: Plan = (records) => {
      const own = records.filter((record) => !isPrivate(record.n) && mountOf(record) === undefined);
      changes = groupBy(plan([...own, ...[...drafts.values()].flatMap(({ current }) => current)]), (change) =>
        mountOf(subjectOf(change)),
      );
      return changes.get(undefined) ?? [];
    };
    if (home.rehearse) await home.rehearse(local, localPlan, context);
    else localPlan(await home.select(local, context));

    const steps = [];
    for (const [mount, draft] of drafts) {
      const own = changes.get(mount);
      if (own) for (const step of await draft.plan(own)) steps.push({ mount, step });
    }
    const irreversible = steps.find(({ step }) => step.isIrreversible);
    if (irreversible && (steps.length > 1 || local.length > 0)) {
      const reason = 'this removal cannot be undone, so it must be the only change in its pack';
      throw new BridgeError('not-allowed', reason, { name: irreversible.step.names[0] });
    }
    return {
      steps: steps.sort((a, b) => a.step.phase - b.step.phase).map((each, index) => ({ ...each, index })),
      localPlan,
      needed: new Extent(concat([this.pathsOf(remote), ...[...drafts.values()].map(({ extent = [] }) => extent)])),
    };
  }

  /** The plan runs again, on the local Records as they are by now. Those of other names do not bear on the remote ones. */
  private async commit(id: string, { home, local, context }: Patch, localPlan: Plan): Promise<void> {
    if (local.length > 0 && home.rehearse) {
      return this.journal.close(id, (queries, closing) =>
        home.update([...local, ...queries], (current) => [...localPlan(current), ...closing(current)], context),
      );
    }
    if (local.length > 0) await home.update(local, localPlan, context);
    await this.journal.close(id);
  }

  private pathsOf(remote: Patch['remote']): PathQuery[] {
    return concat([...remote].map(([mount, queries]) => this.treeAt(mount).extentOf(queries)));
  }

  private treeAt(mount: string): RemoteTree {
    const tree = this.remotes.get(mount);
    if (!tree) throw new Error(`no remote tree is mounted as ${mount}`);
    return tree;
  }
}
