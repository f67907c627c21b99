import { concat, getOrAdd } from '../base/collections.js';
import { settlesWithin } from '../base/concurrency.js';
import { BridgeError, quote } from '../base/error.js';
import { limitOf, type LimitOptions } from '../base/limits.js';
import { Quota } from '../base/quota.js';
import { waitingFor } from '../base/upstream.js';
import type { Context } from '../engine/tree.js';
import type { Store } from '../stores/store.js';
import { Attempt, type Setback } from './attempt.js';
import { Extent } from './extent.js';
import { Journal } from './journal.js';
import { LateRequests } from './late-requests.js';
import { Locks } from './locks.js';
import { PassedRequests } from './passed-requests.js';
import { pathsOf, treeAt, type Patch, type Remotes } from './patch.js';
import { Recovery } from './recovery.js';
import { Rollbacks } from './rollbacks.js';
import { Claims, type Claim } from './claims.js';
import { inTheWay, listNames, Undo, type Unfinished } from './undo.js';

export type { HomeTree } from './patch.js';

export interface CoordinatorOptions extends LimitOptions {
  readonly onError: (error: unknown) => void;
  readonly onWarning?: (message: string) => void;
}

/** How often a patch starts again, because its resources are not where it expected or a late request has arrived. */
const MOST_ATTEMPTS = 20;
/** A value that looks like a late request's and outlasts so many attempts is one that its tree leaves to someone else. */
const WARY_ATTEMPTS = 10;
/** How long a shutdown waits for the undo of the patches that it has interrupted. */
const LAST_UNDO_MS = 5000;

/** Makes a patch all or none over peers that have no transactions, and keeps reads from seeing a part of it. */
export class Coordinator {
  readonly passed: PassedRequests;
  private readonly locks = new Locks();
  private readonly queues = new Map<string, Quota>();
  private readonly attempts = new Set<Attempt>();
  private readonly journal: Journal;
  private readonly rollbacks: Rollbacks;
  private readonly claims: Claims;
  private readonly lateRequests: LateRequests;
  private readonly recovery: Recovery;
  private shutdown: BridgeError | undefined;

  private constructor(
    store: Store,
    readonly remotes: Remotes,
    private readonly options: CoordinatorOptions,
  ) {
    const journal = (this.journal = new Journal(store));
    const undo = new Undo(remotes, options);
    const rollbacks = (this.rollbacks = new Rollbacks(journal, undo, this.locks));
    const claims = (this.claims = new Claims(
      journal,
      this.locks,
      async (entry, context) => {
        const unfinished = await rollbacks.settle(entry.id, entry.extent, !journal.isOwn(entry));
        if (unfinished) throw inTheWay(unfinished, context);
      },
      options,
    ));
    this.lateRequests = new LateRequests(journal, claims, undo, remotes, (entry) => rollbacks.contextOf(entry));
    this.recovery = new Recovery(journal, claims, rollbacks, this.lateRequests, options.onError);
    this.passed = new PassedRequests(journal, claims, rollbacks, undo, remotes);
  }

  static async start(store: Store, remotes: Remotes, options: CoordinatorOptions): Promise<Coordinator> {
    const coordinator = new Coordinator(store, remotes, options);
    await coordinator.recovery.start();
    return coordinator;
  }

  unfinished(): Promise<Unfinished[]> {
    return this.recovery.unfinished();
  }

  /** Undoes the patches that are still running, as far as their peers let it, and warns of what is left. */
  async close(): Promise<void> {
    this.recovery.stop();
    this.shutdown = new BridgeError('unavailable', 'the bridge is shutting down');
    for (const attempt of this.attempts) attempt.interrupt(this.shutdown);
    await settlesWithin(Math.min(LAST_UNDO_MS, limitOf(this.options, 'upstreamTimeoutMs')), this.locks.written());
    const names = await this.recovery.namesLeft();
    if (names.length > 0)
      this.options.onWarning?.(
        `a patch that did not finish may leave ${listNames(names)} changed, until the next start or another replica undoes it`,
      );
  }

  /** Runs a read between patches, so that it sees none of their steps. */
  read<T>(remote: Patch['remote'], context: Context, operation: () => Promise<T>): Promise<T> {
    const extent = new Extent(pathsOf(this.remotes, remote));
    const read = (): Promise<T> =>
      this.locks.read(extent, () => {
        this.rollbacks.checkReadable(extent);
        return operation();
      });
    // Observers all read at once after a change, and have a limit of their own.
    return context.watch ? read() : this.queued([...remote.keys()], context, read);
  }

  update(patch: Patch): Promise<void> {
    return this.queued([...patch.remote.keys()], patch.context, () => this.apply(patch));
  }

  /** Refuses at once what would only add to the requests that wait for a peer. */
  async queued<T>(mounts: readonly string[], context: Context, operation: () => Promise<T>): Promise<T> {
    const releases = [];
    try {
      for (const mount of mounts)
        releases.push(
          getOrAdd(this.queues, mount, () => new Quota(quote(mount), 'upstreamQueue', this.options)).take(),
        );
      return await waitingFor(mounts, context, operation);
    } finally {
      for (const release of releases) release();
    }
  }

  private async apply(patch: Patch): Promise<void> {
    const { remote, context } = patch;
    const expected = [...remote].map(
      async ([mount, queries]) => (await treeAt(this.remotes, mount).expectedExtentOf?.(queries, context)) ?? [],
    );
    let extent = new Extent(concat([pathsOf(this.remotes, remote), ...(await Promise.all(expected))]));
    for (let count = 0; count < MOST_ATTEMPTS; count++) {
      const setback = await this.claims.take({ extent, context }, (claim) =>
        this.attempt(patch, claim, count < WARY_ATTEMPTS),
      );
      if (!setback) return;
      if ('needed' in setback) extent = setback.needed;
      else {
        const unfinished = await this.lateRequests.review(setback.watched, context);
        if (unfinished) throw inTheWay(unfinished, context);
      }
    }
    throw new BridgeError('unavailable', 'someone else is still changing these resources');
  }

  private async attempt(patch: Patch, claim: Claim, isWary: boolean): Promise<Setback | undefined> {
    const attempt = new Attempt(patch, claim, this.remotes, this.journal, this.rollbacks);
    if (this.shutdown) attempt.interrupt(this.shutdown);
    this.attempts.add(attempt);
    return attempt.run(isWary).finally(() => this.attempts.delete(attempt));
  }
}
