import { BridgeError } from '../base/error.js';
import { stringifyJson } from '../formats/json.js';
import { isWatch, type Journal } from './journal.js';
import type { LateRequests } from './late-requests.js';
import type { Rollbacks } from './rollbacks.js';
import type { Claims } from './claims.js';
import { namesOf, type Unfinished } from './undo.js';

const SWEEP_MS = 500;

/**
 * Goes through the journal again and again. It finishes the undo of patches that are no longer running, whether they
 * are this process's, an earlier one's or a dead replica's, and keeps the watches for late requests.
 */
export class Recovery {
  /** What sweeps have started and is still under way. */
  private readonly tasks = new Set<string>();
  private timer: NodeJS.Timeout | undefined;
  private isStopped = false;

  constructor(
    private readonly journal: Journal,
    private readonly claims: Claims,
    private readonly rollbacks: Rollbacks,
    private readonly lateRequests: LateRequests,
    private readonly onError: (error: unknown) => void,
  ) {}

  /** Resolves once what was left over has its lock, so that no reader sees it first. The undo goes on after that. */
  async start(): Promise<void> {
    await this.sweep(true);
    this.timer = setInterval(() => this.begin('sweep', () => this.sweep(false)), SWEEP_MS).unref();
  }

  stop(): void {
    clearInterval(this.timer);
    this.isStopped = true;
  }

  async unfinished(): Promise<Unfinished[]> {
    const found = this.rollbacks.unfinished();
    for (const { id, header } of await this.journal.entries()) {
      if (header.failure !== undefined && !found.has(id))
        found.set(id, { names: namesOf(await this.journal.steps(id)), reason: header.failure });
    }
    return [...found.values()];
  }

  /** The Records of this replica's patches that are not undone, or that a late request may change. */
  async namesLeft(): Promise<string[]> {
    const own = (await this.journal.entries().catch(() => [])).filter((entry) => this.journal.isOwn(entry));
    const stored = await Promise.all(own.map(({ id }) => this.journal.steps(id).catch(() => [])));
    const stranded = [...this.rollbacks.unfinished().values()];
    return [...new Set([...namesOf(stored.flat()), ...stranded.flatMap(({ names }) => names)])];
  }

  private async sweep(isFirst: boolean): Promise<void> {
    const { journal, rollbacks } = this;
    for (const { id, extent } of rollbacks.strandedPatches) this.begin(id, () => rollbacks.settle(id, extent, false));
    const running = [...this.claims.taken];
    const entries = await journal.entries();
    rollbacks.retain(new Set([...entries.map(({ id }) => id), ...running, ...this.claims.taken]));
    for (const entry of entries) {
      const { id, extent, header } = entry;
      if (this.claims.taken.has(id) || !(await journal.isFree(entry))) continue;
      // One review serves all watches of the same resources.
      if (isWatch(entry)) this.begin(stringifyJson(header.extent), () => this.lateRequests.review(extent));
      else this.begin(id, () => rollbacks.settle(id, extent, !isFirst && !journal.isOwn(entry)));
    }
  }

  private begin(key: string, task: () => Promise<unknown>): void {
    if (this.isStopped || this.tasks.has(key)) return;
    this.tasks.add(key);
    task()
      .catch((error: unknown) => {
        // A store that is away shows in the health route, and one that has been closed is no fault.
        if (!this.isStopped && !(error instanceof BridgeError)) this.onError(error);
      })
      .finally(() => this.tasks.delete(key));
  }
}
