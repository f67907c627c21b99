import { LRUCache } from 'lru-cache';
import { BridgeError, isKind } from '../base/error.js';
import type { Context } from '../engine/tree.js';
import type { Extent } from './extent.js';
import { extentOfSteps, isWatch, type Journal, type JournalEntry, type NotedStep } from './journal.js';
import type { Locks } from './locks.js';
import { namesOf, type Remainder, type Undo, type Unfinished } from './undo.js';

/**
 * For how long a replica goes on undoing when it cannot ask the store. Another may have taken the entry over, and
 * watches for this one's requests for as long.
 */
const UNSUPERVISED_MS = 30_000;
const MOST_CONTEXTS = 10_000;

/** A patch that has failed, with all that it takes to undo it when the store is away. */
export interface FailedPatch {
  readonly id: string;
  readonly extent: Extent;
  readonly context: Context;
  readonly steps: readonly NotedStep[];
  /** Whether its resources have watches for other requests. */
  readonly hasRival: boolean;
  /** The store has not said what became of the commit. Until it does, an undo could tear a patch that is whole. */
  readonly mayHaveCommitted?: boolean;
  /** It was another replica's, which may only be cut off from the store. */
  readonly isTakenOver?: boolean;
}

interface Rollback extends FailedPatch {
  readonly failedAt: number;
  /** That of the latest undo. */
  remainder?: Remainder;
}

/** Undoes patches that have failed. One whose outcome the store cannot take is stranded, and is kept in memory. */
export class Rollbacks {
  private readonly stranded = new Map<string, Rollback>();
  /** A caller's context may have what a gateway in front of the peer asks for. It is never stored. */
  private readonly contexts = new LRUCache<string, Context>({ max: MOST_CONTEXTS });

  constructor(
    private readonly journal: Journal,
    private readonly undo: Undo,
    private readonly locks: Locks,
  ) {}

  get strandedPatches(): readonly FailedPatch[] {
    return [...this.stranded.values()];
  }

  isStranded({ id }: JournalEntry): boolean {
    return this.stranded.has(id);
  }

  contextOf({ id, header }: JournalEntry): Context {
    return this.contexts.get(id) ?? { originator: header.originator };
  }

  /** Forgets the contexts of entries that have ended. */
  retain(ids: ReadonlySet<string>): void {
    for (const id of [...this.contexts.keys()]) if (!ids.has(id) && !this.stranded.has(id)) this.contexts.delete(id);
  }

  /** What stranded patches may have left changed. */
  unfinished(): Map<string, Unfinished> {
    return new Map(
      [...this.stranded.values()].flatMap((rollback) => {
        const unfinished = unfinishedOf(rollback);
        return unfinished ? [[rollback.id, unfinished] as const] : [];
      }),
    );
  }

  /** Refuses a read that could show a part of a stranded patch. */
  checkReadable(extent: Extent): void {
    for (const rollback of this.stranded.values()) {
      if (unfinishedOf(rollback) && extentOfSteps(stepsLeftOf(rollback)).overlaps(extent))
        throw new BridgeError(
          'unavailable',
          'the store failed during a patch of these resources, which is not undone yet',
        );
    }
  }

  /** For a patch that still has its claim. */
  run(patch: FailedPatch): Promise<Unfinished | undefined> {
    // What the operation remembers is of no use to an undo, and may be large.
    const context = { ...patch.context, operation: undefined };
    if (patch.steps.length > 0) this.contexts.set(patch.id, context);
    return this.attempt({ ...patch, context, failedAt: Date.now() });
  }

  /** For an entry that no one is working on. `isTakenOver` if its replica may still be running. */
  settle(id: string, extent: Extent, isTakenOver: boolean): Promise<Unfinished | undefined> {
    return this.locks.write(extent, async () => {
      const rollback = this.stranded.get(id) ?? (await this.load(id, isTakenOver));
      return rollback && this.attempt(rollback);
    });
  }

  private async load(id: string, isTakenOver: boolean): Promise<Rollback | undefined> {
    const entries = await this.journal.entries();
    const entry = entries.find((each) => each.id === id);
    if (!entry || isWatch(entry)) return undefined;
    // Once the entry has changed hands, its replica can note no further step.
    if (!(await this.journal.isFree(entry)) || !(await this.journal.adopt(entry))) return undefined;
    // Nothing is known of the last request of a patch that did not end by itself.
    const noted = await this.journal.steps(id);
    const steps = noted.map((each) => ({ ...each, isInDoubt: each.isInDoubt ?? each === noted.at(-1) }));
    return {
      id,
      extent: entry.extent,
      context: this.contextOf(entry),
      steps: isTakenOver ? [...steps, ...this.undo.restorations(steps, steps)] : steps,
      hasRival: entries.some((other) => other !== entry && other.extent.overlaps(entry.extent)),
      isTakenOver,
      failedAt: Date.now(),
    };
  }

  private async attempt(rollback: Rollback): Promise<Unfinished | undefined> {
    const { id, context, hasRival, mayHaveCommitted, isTakenOver, failedAt } = rollback;
    const isOwn = await this.isStillOwn(id);
    if (isOwn === false) return void this.stranded.delete(id);
    const mayUndo = isOwn ?? (!mayHaveCommitted && Date.now() < failedAt + UNSUPERVISED_MS);
    if (mayUndo && (!rollback.remainder || rollback.remainder.unfinished))
      rollback.remainder = await this.undo.run(stepsLeftOf(rollback), context, hasRival);
    const { remainder } = rollback;
    try {
      if (isOwn && remainder) {
        const failure = remainder.unfinished?.reason;
        const doubtUntil = this.undo.doubtUntil() + (isTakenOver ? UNSUPERVISED_MS : 0);
        await this.journal.keep(id, remainder.steps, failure === undefined ? { doubtUntil } : { failure });
        this.stranded.delete(id);
      } else this.stranded.set(id, rollback);
    } catch (error) {
      this.stranded.set(id, rollback);
      if (!isKind(error, 'unavailable')) throw error;
    }
    return remainder?.unfinished;
  }

  /**
   * Undefined if the store cannot say. A replica that has taken the entry over may have amended its steps. So those in
   * memory are of no use even if that replica has died since, and the entry must be loaded like any other.
   */
  private async isStillOwn(id: string): Promise<boolean | undefined> {
    try {
      const entry = await this.journal.entry(id);
      return entry !== undefined && !isWatch(entry) && this.journal.isOwn(entry);
    } catch {
      return undefined;
    }
  }
}

function stepsLeftOf({ remainder, steps }: Rollback): readonly NotedStep[] {
  return remainder?.steps ?? steps;
}

function unfinishedOf({ remainder, steps }: Rollback): Unfinished | undefined {
  if (remainder || steps.length === 0) return remainder?.unfinished;
  return { names: namesOf(steps), reason: 'the store has not said whether the patch is committed' };
}
