import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { BridgeError } from '../base/error.js';
import { limitOf, type LimitOptions } from '../base/limits.js';
import type { Context } from '../engine/tree.js';
import type { Extent } from './extent.js';
import { isWatch, type Journal, type JournalEntry } from './journal.js';
import type { Locks } from './locks.js';

/** For how many upstream time-outs an operation waits for another replica's. */
const PATIENCE_TIMEOUTS = 3;
/** How often it looks whether that one is over. */
const POLL_MS = 20;

/** The sole right to change some resources, on all replicas. Its holder ends it, by closing or keeping the entry. */
export interface Claim {
  readonly id: string;
  readonly extent: Extent;
  /** The entries that overlap it and were no obstacle. */
  readonly others: readonly JournalEntry[];
}

export interface ClaimRequest {
  readonly extent: Extent;
  readonly context: Context;
  /** By default, every entry is in the way but a watch. */
  readonly isObstacle?: (entry: JournalEntry) => boolean;
}

/** Gives out claims: by locks in this process, and by entries of the journal among replicas. */
export class Claims {
  /** The entries of the claims that are being waited for or used. */
  readonly taken = new Set<string>();

  /** `settle` undoes an entry that no one is working on, or rejects. */
  constructor(
    private readonly journal: Journal,
    private readonly locks: Locks,
    private readonly settle: (entry: JournalEntry, context: Context) => Promise<void>,
    private readonly options: LimitOptions,
  ) {}

  /** The local lock is asked for at once, so that claims and reads keep the order of the calls. */
  async take<T>(request: ClaimRequest, operation: (claim: Claim) => Promise<T>): Promise<T> {
    const id = randomUUID();
    let since: number | undefined;
    this.taken.add(id);
    try {
      for (;;) {
        const outcome = await this.locks.write(request.extent, async () => {
          const claim = await this.claim(id, (since ??= Date.now()), request);
          return 'others' in claim ? { result: await operation(claim) } : { obstacle: claim, since };
        });
        if (!outcome.obstacle) return outcome.result;
        await this.outlast(outcome.obstacle, outcome.since, request);
      }
    } finally {
      this.taken.delete(id);
    }
  }

  /**
   * Adds an entry and then reads all of them, so of two that overlap at least one sees the other. The younger withdraws
   * and the older stays until it has, so neither waits for ever. Resolves to the obstacle if it has withdrawn.
   */
  private async claim(id: string, since: number, request: ClaimRequest): Promise<Claim | JournalEntry> {
    const { extent, context } = request;
    await this.journal.open(id, extent, { originator: context.originator, since });
    for (; ; await sleep(POLL_MS)) {
      const others = (await this.journal.entries()).filter((entry) => entry.id !== id && entry.extent.overlaps(extent));
      const obstacles = others.filter((entry) => standsInTheWay(entry, request));
      if (obstacles.length === 0) return { id, extent, others };
      for (const obstacle of obstacles) {
        const { since: theirs = 0, failure } = obstacle.header;
        const isYounger = theirs > since || (theirs === since && obstacle.id > id);
        if (isYounger && failure === undefined && !this.isOverdue(since) && !(await this.journal.isFree(obstacle)))
          continue;
        await this.journal.close(id);
        return obstacle;
      }
    }
  }

  /** Resolves when an entry may be out of the way. */
  private async outlast({ id }: JournalEntry, since: number, request: ClaimRequest): Promise<void> {
    for (; !this.isOverdue(since); await sleep(POLL_MS)) {
      const entry = await this.journal.entry(id);
      if (!entry?.extent.overlaps(request.extent) || !standsInTheWay(entry, request)) return;
      if (await this.journal.isFree(entry)) return this.settle(entry, request.context);
    }
    throw new BridgeError('unavailable', 'someone else is still changing these resources');
  }

  private isOverdue(since: number): boolean {
    return Date.now() > since + PATIENCE_TIMEOUTS * limitOf(this.options, 'upstreamTimeoutMs');
  }
}

function standsInTheWay(entry: JournalEntry, { isObstacle }: ClaimRequest): boolean {
  return isObstacle ? isObstacle(entry) : !isWatch(entry);
}
