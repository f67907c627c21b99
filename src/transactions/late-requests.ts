import { asBridgeError } from '../base/error.js';
import { isUnanswered } from '../base/upstream.js';
import type { Context } from '../engine/tree.js';
import { Doubts } from './doubts.js';
import type { Extent } from './extent.js';
import type { Journal, JournalEntry, NotedStep } from './journal.js';
import type { RemoteTree } from './remote-tree.js';
import type { Claims } from './claims.js';
import { namesOf, type Undo, type Unfinished } from './undo.js';

/** What a look at the peers has found out about one watch. */
interface Findings {
  /** The steps that need no undo, as their values do not show. */
  readonly absent: NotedStep[];
  /** Why its resources could not be read. */
  failure?: string;
}

/** Looks for requests that got no answer and have taken effect since, and undoes them. */
export class LateRequests {
  constructor(
    private readonly journal: Journal,
    private readonly claims: Claims,
    private readonly undo: Undo,
    private readonly remotes: ReadonlyMap<string, RemoteTree>,
    private readonly contextOf: (entry: JournalEntry) => Context,
  ) {}

  /**
   * Goes through the watches within an extent, and ends those whose time is up. It holds a claim, so that no patch
   * of any replica changes what is right between the read and the undo.
   */
  review(extent: Extent, context: Context = {}): Promise<Unfinished | undefined> {
    return this.claims.take({ extent, context }, async ({ id, others }) => {
      const startedAt = Date.now();
      const doubts = await Doubts.of(others, this.journal, this.remotes);
      const findings = await this.look(doubts, extent);
      let unfinished;
      for (const [watch, found] of findings) {
        const hasRival = others.length > 1 || (doubts.steps.get(watch)?.length ?? 0) > 1;
        const left = await this.mend(watch, doubts.steps.get(watch) ?? [], found, { hasRival, startedAt });
        unfinished ??= left;
      }
      await this.journal.close(id, doubts.amendment());
      return unfinished;
    });
  }

  /** Reads each resource once, however many watches it has. */
  private async look(doubts: Doubts, extent: Extent): Promise<Map<JournalEntry, Findings>> {
    const within = [...doubts.steps.keys()].filter((watch) => extent.contains(watch.extent));
    const findings = new Map(within.map((watch): [JournalEntry, Findings] => [watch, { absent: [] }]));
    for (const resource of doubts.resources) {
      if (!resource.all.some(({ entry }) => findings.has(entry))) continue;
      let failure: string | undefined;
      const shown = await resource.read(this.contextOf).catch((error: unknown) => {
        // A refusal does not keep the watch: a later patch may have taken the originator's rights away for good.
        if (isUnanswered(error)) failure = asBridgeError(error).message;
        return {};
      });
      const arrived = resource.arrived(shown);
      if (arrived.length === 0) resource.see(shown);
      for (const doubt of resource.all) {
        const found = findings.get(doubt.entry);
        if (found) found.failure ??= failure;
        if (!arrived.includes(doubt)) found?.absent.push(doubt.noted);
      }
    }
    return findings;
  }

  private async mend(
    watch: JournalEntry,
    steps: readonly NotedStep[],
    { absent, failure: unread }: Findings,
    { hasRival, startedAt }: { hasRival: boolean; startedAt: number },
  ): Promise<Unfinished | undefined> {
    // Only whoever has the claim works on a watch, so it may be taken from a replica that lives.
    if (!(await this.journal.adopt(watch))) return undefined;
    const suspects = steps.filter((noted) => !absent.includes(noted)).map((noted) => ({ ...noted, isInDoubt: true }));
    const remainder = await this.undo.run(suspects, this.contextOf(watch), hasRival, absent);
    const failure = remainder.unfinished?.reason ?? unread;
    const doubtUntil = Math.max(watch.header.doubtUntil ?? 0, remainder.isInDoubt ? this.undo.doubtUntil() : 0);
    const left = failure === undefined && startedAt >= doubtUntil ? [] : remainder.steps;
    await this.journal.keep(watch.id, left, { failure, doubtUntil });
    return failure === undefined ? undefined : { names: namesOf(left), reason: failure };
  }
}
