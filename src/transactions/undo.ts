import { getOrAdd, groupBy } from '../base/collections.js';
import { TaskGroup } from '../base/concurrency.js';
import { asBridgeError, BridgeError, isKind, quote } from '../base/error.js';
import { limitOf, type LimitOptions } from '../base/limits.js';
import type { RemoteTree } from './remote-tree.js';
import type { JournalEntry, Journal, NotedStep } from './journal.js';

/** For how many upstream time-outs a request that got no answer is watched, in case it takes effect late. */
const DOUBT_TIMEOUTS = 3;
const MOST_NAMES = 50;

/** An undo that has not finished. */
export interface Unfinished {
  /** The Records that may be left changed. */
  readonly names: readonly string[];
  readonly reason: string;
}

/** Takes an entry's steps back, and leaves in the journal what it cannot. The caller has the entry's lock. */
export class Undo {
  constructor(
    private readonly journal: Journal,
    private readonly remotes: ReadonlyMap<string, RemoteTree>,
    private readonly options: LimitOptions,
  ) {}

  /** With `isInDoubt`, the last step's request may be under way yet, so the entry outlives an undo that finds no trace of it. */
  async run(
    id: string,
    header: Pick<JournalEntry['header'], 'originator' | 'failure' | 'doubtUntil'>,
    isInDoubt: boolean,
  ): Promise<Unfinished | undefined> {
    const steps = await this.journal.steps(id);
    const { shown, failures } = await this.reverse(steps, header.originator);
    const doubtUntil = header.doubtUntil ?? Date.now() + DOUBT_TIMEOUTS * limitOf(this.options, 'upstreamTimeoutMs');
    const last = steps.at(-1);
    const doubtful = isInDoubt && last && !shown.has(last) && Date.now() < doubtUntil ? [last] : [];

    const [failure] = failures.values();
    if (failure !== undefined) {
      await this.journal.keep(id, [...failures.keys(), ...doubtful], { failure });
      return { names: namesOf([...failures.keys()]), reason: failure };
    }
    if (doubtful.length === 0) await this.journal.close(id);
    else if (header.doubtUntil === undefined || header.failure !== undefined)
      await this.journal.keep(id, doubtful, { doubtUntil });
    return undefined;
  }

  /** The steps of one phase touch different things, so they go back together, and one that fails holds up no other. */
  private async reverse(
    steps: readonly NotedStep[],
    originator: string | undefined,
  ): Promise<{ shown: Set<NotedStep>; failures: Map<NotedStep, string> }> {
    const shown = new Set<NotedStep>();
    const failures = new Map<NotedStep, string>();
    for (const phase of groupBy(steps.toReversed(), ({ step }) => step.phase).values()) {
      const groups = new Map<string, TaskGroup>();
      const undo = async (noted: NotedStep): Promise<void> => {
        const fail = (error: unknown): unknown => failures.set(noted, asBridgeError(error).message);
        const attempt = async (): Promise<void> => {
          try {
            if (await this.treeOf(noted).undo(noted.step, { originator })) shown.add(noted);
          } catch (error) {
            // A peer that has stopped answering is not waited for once for each step. A refusal concerns one alone.
            if (isKind(error, 'timeout')) throw error;
            fail(error);
          }
        };
        const width = limitOf(this.options, 'upstreamConcurrency');
        await getOrAdd(groups, noted.mount, () => new TaskGroup(width))
          .run(attempt)
          .catch(fail);
      };
      await Promise.all(phase.map(undo));
    }
    return { shown, failures };
  }

  private treeOf({ mount }: NotedStep): RemoteTree {
    const tree = this.remotes.get(mount);
    if (tree) return tree;
    throw new BridgeError('upstream', `nothing is mounted as ${quote(mount)} any more`);
  }
}

export function namesOf(steps: readonly NotedStep[]): string[] {
  return steps.toSorted((a, b) => a.index - b.index).flatMap(({ step }) => step.names);
}

export function describeUnfinished({ names, reason }: Unfinished): string {
  const more = names.length > MOST_NAMES ? ` and ${names.length - MOST_NAMES} more, which the health route lists` : '';
  return `${names.slice(0, MOST_NAMES).map(quote).join(', ')}${more} may be left changed until the undo, which is being retried, gets through (${reason})`;
}
