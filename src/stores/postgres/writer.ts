import { endOfTurn } from '../../base/concurrency.js';
import { BridgeError } from '../../base/error.js';
import { UNCONFIRMED } from '../../base/upstream.js';
import { inSlices, STEP_ITEMS } from '../../base/work.js';
import { isPathQuery, type Plan, type Query } from '../../engine/tree.js';
import { WriteFailure } from '../store.js';
import type { Link } from './link.js';
import { Locks, MOST_LOCKS } from './locks.js';
import { beginWriting } from './schema.js';
import type { Sql } from './sql.js';
import { Transaction, type Outcome, type Update } from './transaction.js';

const MOST_WAITING = 10_000;
const LONGEST_WAIT_MS = 30_000;
const MOST_IN_BATCH = 32;
/**
 * How many transactions run at a time. A quick one has small updates and waits for no lock. A slow one has a large
 * update, or waits for another replica. Counting them apart keeps connections free for the rest, and for reads.
 */
const MOST_RUNNING = { quick: 2, slow: 3 };
/** Between attempts of an update whose lock is taken, when it cannot have a slow transaction to wait in. */
const RETRY_MS = 10;

type Pace = keyof typeof MOST_RUNNING;

interface Waiting extends Update {
  readonly since: number;
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
  isContended?: boolean;
  isResting?: boolean;
}

/** The updates that share a transaction, and so one flush. */
interface Batch {
  readonly pace: Pace;
  readonly updates: Waiting[];
  readonly locks: Locks;
}

/** Runs a replica's updates: side by side if their locks allow it, and otherwise in the order in which they came. */
export class Writer {
  /** Set when the server's disk refuses a write. Its owner clears it. */
  failure: WriteFailure | undefined;
  private waiting: Waiting[] = [];
  private readonly running = new Set<Batch>();
  private readonly unsettled = new Set<Promise<void>>();
  private isScheduled = false;

  constructor(
    private readonly currentLink: () => Link,
    private readonly tenant: string,
  ) {}

  update(queries: readonly Query[], plan: Plan): Promise<void> {
    const update = this.enqueue(queries, plan).finally(() => this.unsettled.delete(update));
    this.unsettled.add(update);
    return update;
  }

  /** Resolves once every update so far has its outcome. */
  async idle(): Promise<void> {
    while (this.unsettled.size > 0) await Promise.allSettled(this.unsettled);
  }

  private async enqueue(queries: readonly Query[], plan: Plan): Promise<void> {
    if (this.unsettled.size >= MOST_WAITING)
      throw new BridgeError('unavailable', 'too many patches wait for the store');
    const locks = await inSlices(new Locks().with(queries));
    return new Promise((resolve, reject) => {
      this.waiting.push({ queries, plan, locks, since: performance.now(), resolve, reject });
      this.schedule();
    });
  }

  /** Waits for the end of the event loop's turn, so that the updates that arrive in it share a transaction. */
  private schedule(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    void endOfTurn().then(() => {
      this.isScheduled = false;
      for (let batch; (batch = this.nextBatch());) void this.run(batch);
    });
  }

  private nextBatch(): Batch | undefined {
    const hasRoom = { quick: this.hasRoom('quick'), slow: this.hasRoom('slow') };
    // An update must not conflict with one that is running, or with one that came earlier and has to wait.
    const taken = [...this.running].reduce((all, { locks }) => all.include(locks), new Locks());
    const oldest = performance.now() - LONGEST_WAIT_MS;
    let batch: Batch | undefined;
    this.waiting = this.waiting.filter((update) => {
      if (update.since < oldest) {
        update.reject(new BridgeError('unavailable', 'the patch has waited too long for others in the store'));
        return false;
      }
      const pace = isLarge(update) || (update.isContended && hasRoom.slow) ? 'slow' : 'quick';
      const isFree = !update.isResting && !taken.conflictsWith(update.locks);
      if (!isFree || !(batch ? admits(batch, update, pace) : hasRoom[pace])) {
        taken.include(update.locks);
        return true;
      }
      batch ??= { pace, updates: [], locks: new Locks() };
      batch.updates.push(update);
      batch.locks.include(update.locks);
      return false;
    });
    return batch;
  }

  private hasRoom(pace: Pace): boolean {
    return [...this.running].filter((batch) => batch.pace === pace).length < MOST_RUNNING[pace];
  }

  private async run(batch: Batch): Promise<void> {
    this.running.add(batch);
    const link = this.currentLink();
    try {
      // Even a refusal waits for the commit, as it may rest on an earlier update of the same transaction.
      const outcomes = await link.use(async (sql) => {
        await beginWriting(sql, this.tenant);
        const pending = await new Transaction<Waiting>(sql).run(batch.updates, batch.pace === 'slow');
        await commit(sql, link);
        return pending;
      });
      this.waiting.unshift(...batch.updates.filter((update) => !this.settle(update, outcomes.get(update))));
    } catch (error) {
      if (error instanceof WriteFailure) this.failure = error;
      for (const { reject } of batch.updates) reject(error);
    }
    // Those that wait for a resource that another replica wants too are spared an attempt that would fail.
    if (batch.updates.some(({ isContended }) => isContended))
      for (const update of this.waiting) if (batch.locks.conflictsWith(update.locks)) update.isContended = true;
    this.running.delete(batch);
    this.schedule();
  }

  /** Tells whether the update is over. */
  private settle(update: Waiting, outcome: Outcome | undefined): boolean {
    if (outcome === 'applied') update.resolve();
    else if (typeof outcome === 'object') update.reject(outcome.refusal);
    else {
      if (update.isContended) this.rest(update);
      update.isContended = true;
      return false;
    }
    return true;
  }

  private rest(update: Waiting): void {
    update.isResting = true;
    setTimeout(() => {
      update.isResting = false;
      this.schedule();
    }, RETRY_MS);
  }
}

function isLarge({ queries }: Update): boolean {
  return queries.length > STEP_ITEMS || queries.some((query) => isPathQuery(query) && query.depth === Infinity);
}

/** A transaction that waits takes along only the updates that would have to wait for it anyway. */
function admits({ pace, updates, locks }: Batch, update: Waiting, ownPace: Pace): boolean {
  if (updates.length >= MOST_IN_BATCH || isLarge(update) || updates.some(isLarge)) return false;
  if (locks.modes.size + update.locks.without(locks).modes.size > MOST_LOCKS) return false;
  return pace === 'slow' ? locks.conflictsWith(update.locks) : ownPace === 'quick';
}

async function commit(sql: Sql, link: Link): Promise<void> {
  try {
    await sql({ text: 'COMMIT' });
  } catch (cause) {
    // The server may still be committing. The next link waits for that, so nothing is undone on an outdated read.
    link.cut();
    throw new BridgeError('unavailable', `${UNCONFIRMED}: it is applied whole or not at all`, { cause });
  }
}
