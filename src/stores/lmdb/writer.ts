import { statfs } from 'node:fs/promises';
import { constants } from 'node:os';
import type { RootDatabase } from 'lmdb';
import { messageOf } from '../../base/error.js';
import { inSlices, type Work } from '../../base/work.js';
import { TRIAL_BYTES, WriteFailure } from '../store.js';

interface Write {
  readonly work: Work<void>;
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
}

const { ENOSPC, EDQUOT, EFBIG, EIO } = constants.errno;
const REASONS = new Map([
  [ENOSPC, 'its disk is full'],
  [EDQUOT, 'its disk quota is used up'],
  [EFBIG, 'its file has the largest size that is allowed'],
  // LMDB reports a write that was cut short for lack of room in this way too.
  [EIO, 'its disk is full or has failed'],
]);

/**
 * Runs writes one after another, each all or none. Those that wait together share a transaction, and so one flush.
 * The library's own queue cannot be used: it would run a write inside a large one that has paused.
 */
export class Writer {
  /** Set when the disk refuses a write. Its owner clears it. */
  failure: WriteFailure | undefined;
  private readonly queue: Write[] = [];
  private running: Promise<void> | undefined;

  /** `onEnd` is called when a transaction has ended either way, before its writes hear of that. */
  constructor(
    private readonly root: RootDatabase,
    private readonly onEnd: () => void,
  ) {}

  /** Resolves once what the work wrote is on disk. If it throws, nothing of it is written. */
  write(work: Work<void>): Promise<void> {
    return new Promise((resolve, reject) => {
      this.queue.push({ work, resolve, reject });
      this.running ??= this.drain();
    });
  }

  /** Resolves once every write so far has its outcome. */
  async idle(): Promise<void> {
    await this.running;
  }

  private async drain(): Promise<void> {
    while (this.queue.length > 0) {
      // Even a refusal waits for the commit, as it may rest on an earlier write of the same transaction.
      const outcomes = new Map<Write, () => void>();
      try {
        await Promise.resolve().then(() => this.root.transaction(() => this.runWaiting(outcomes)));
      } catch (error) {
        const failure = this.failed(await causeOf(error));
        for (const write of outcomes.size > 0 ? outcomes.keys() : this.queue.splice(0))
          outcomes.set(write, () => write.reject(failure));
      }
      this.onEnd();
      for (const settle of outcomes.values()) settle();
    }
    this.running = undefined;
  }

  private async runWaiting(outcomes: Map<Write, () => void>): Promise<void> {
    for (const write of this.queue.splice(0)) {
      try {
        // Unlike `transaction`, a child transaction rolls back when its callback throws.
        await this.root.childTransaction(() => inSlices(write.work));
        outcomes.set(write, write.resolve);
      } catch (error) {
        // A very large transaction writes to the disk before its commit.
        const refusal = REASONS.has(codeOf(error)) ? this.failed(error) : error;
        outcomes.set(write, () => write.reject(refusal));
      }
    }
  }

  private failed(cause: unknown): WriteFailure {
    return (this.failure = new WriteFailure(REASONS.get(codeOf(cause)) ?? messageOf(cause), cause));
  }
}

/** Rejects if the disk of a directory is full. */
export async function checkRoom(directory: string): Promise<void> {
  const { blocks, bfree, bavail, bsize } = await statfs(directory);
  // Some blocks are kept for root, and some file systems report no size at all.
  const free = (process.getuid?.() === 0 ? bfree : bavail) * bsize;
  if (blocks > 0 && free < TRIAL_BYTES) throw new WriteFailure('its disk is full', undefined);
}

/** The library gives the cause of a failed commit as a promise, whose rejection would end the process if unheard. */
function causeOf(error: unknown): Promise<unknown> {
  const { commitError } = error as { commitError?: Promise<never> };
  return commitError ? commitError.catch((cause: unknown) => cause) : Promise.resolve(error);
}

function codeOf(error: unknown): number {
  return Number((error as { code?: unknown } | undefined)?.code);
}
