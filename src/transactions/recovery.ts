import { setTimeout as sleep } from 'node:timers/promises';
import { BridgeError } from '../base/error.js';
import type { Context } from '../engine/tree.js';
import type { JournalEntry, Journal } from './journal.js';
import type { Locks } from './locks.js';
import { describeUnfinished, namesOf, type Undo, type Unfinished } from './undo.js';

const SWEEP_MS = 500;
/** How often a patch looks whether another replica's is over. */
const POLL_MS = 20;

/** Finishes the undo of patches that are no longer running: this process's, an earlier one's, or a dead replica's. */
export class Recovery {
  /** The entries that a patch or an undo in this process is working on. */
  readonly busy = new Set<string>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly journal: Journal,
    private readonly undo: Undo,
    private readonly locks: Locks,
    private readonly onError: (error: unknown) => void,
  ) {}

  /** Resolves once what was left over has its lock, so that no reader sees it first. The undo goes on after that. */
  async start(): Promise<void> {
    await this.sweep();
    this.timer = setInterval(() => void this.sweep().catch((error: unknown) => this.report(error)), SWEEP_MS).unref();
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  async unfinished(): Promise<Unfinished[]> {
    const found = [];
    for (const entry of await this.journal.entries()) {
      const { failure: reason } = entry.header;
      if (reason !== undefined) found.push({ names: namesOf(await this.journal.steps(entry.id)), reason });
    }
    return found;
  }

  /** Makes way for a patch that an entry stands in the way of, or waits a little while another replica works on it. */
  async clear(entry: JournalEntry, { principal }: Context): Promise<void> {
    const isIdle = entry.header.doubtUntil !== undefined && entry.header.failure === undefined;
    if (!isIdle && !(await this.journal.isFree(entry))) return sleep(POLL_MS);
    // The watch for a late request ends, because after the new patch such a request could not be told from it.
    const unfinished = await this.settle(entry, false);
    if (!unfinished) return;
    // That patch may be another's, with Records that this principal may not know of.
    const detail = principal === undefined ? describeUnfinished(unfinished) : 'its undo is being retried';
    throw new BridgeError('upstream', `an earlier patch stands in the way: ${detail}`);
  }

  private async sweep(): Promise<void> {
    for (const entry of await this.journal.entries()) {
      if (!(await this.journal.isFree(entry)) || this.busy.has(entry.id)) continue;
      this.busy.add(entry.id);
      // Nothing is known of the last request of a patch that did not end by itself.
      this.settle(entry, true)
        .catch((error: unknown) => this.report(error))
        .finally(() => this.busy.delete(entry.id));
    }
  }

  private settle(seen: JournalEntry, isInDoubt: boolean): Promise<Unfinished | undefined> {
    return this.locks.write(seen.extent, async () => {
      const entry = await this.journal.adopt(seen);
      return entry && this.undo.run(entry.id, entry.header, isInDoubt);
    });
  }

  /** A store that is away shows in the health route, and one that has been closed is no fault. */
  private report(error: unknown): void {
    if (this.timer && !(error instanceof BridgeError)) this.onError(error);
  }
}
