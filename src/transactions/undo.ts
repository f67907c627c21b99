import { getOrAdd, groupBy } from '../base/collections.js';
import { TaskGroup } from '../base/concurrency.js';
import { asBridgeError, BridgeError, isKind, quote } from '../base/error.js';
import { limitOf, type LimitOptions } from '../base/limits.js';
import { isUnanswered } from '../base/upstream.js';
import { sameValue } from '../base/value.js';
import type { Context } from '../engine/tree.js';
import type { RemoteTree } from './remote-tree.js';
import type { NotedStep } from './journal.js';

/** For how many upstream time-outs a request that got no answer is watched, in case it takes effect late. */
const DOUBT_TIMEOUTS = 3;
const MOST_NAMES = 50;

/** An undo that has not finished. */
export interface Unfinished {
  /** The Records that may be left changed. */
  readonly names: readonly string[];
  readonly reason: string;
}

/** What an undo leaves for later. */
export interface Remainder {
  /** Those that could not be undone, and those whose request may yet arrive. */
  readonly steps: readonly NotedStep[];
  readonly unfinished?: Unfinished;
  /** Whether a request of the undo itself got no answer. */
  readonly isInDoubt: boolean;
}

/** Takes steps back. The caller has the claim for their resources, and notes the remainder. */
export class Undo {
  /** Each of these lists gets the steps that are taken back while it is here. */
  readonly witnesses = new Set<NotedStep[]>();

  constructor(
    private readonly remotes: ReadonlyMap<string, RemoteTree>,
    private readonly options: LimitOptions,
  ) {}

  /** The end of a watch that starts now. */
  doubtUntil(): number {
    return Date.now() + DOUBT_TIMEOUTS * limitOf(this.options, 'upstreamTimeoutMs');
  }

  /**
   * A step in doubt is over once the peer has shown it. That does not hold for one with a rival: another request in
   * doubt, which may have been the one to bring those values. `absent` are the entry's other steps, which just remain.
   */
  async run(
    steps: readonly NotedStep[],
    context: Context,
    hasRival: boolean,
    absent: readonly NotedStep[] = [],
  ): Promise<Remainder> {
    const { shown, failures } = await this.reverse(steps, context);
    const hasArrived = (noted: NotedStep): boolean => shown.has(noted) && !hasRival && !noted.isRestoration;
    const left = steps.filter((noted) => failures.has(noted) || (noted.isInDoubt && !hasArrived(noted)));
    const unanswered = [...failures].flatMap(([noted, error]) => (isUnanswered(error) ? [noted] : []));
    const [failure] = failures.values();
    return {
      steps: [...absent, ...left, ...this.restorations(unanswered, [...absent, ...steps])],
      unfinished: failure && { names: namesOf([...failures.keys()]), reason: failure.message },
      isInDoubt: unanswered.length > 0,
    };
  }

  /**
   * The requests that undo some steps, as further steps in doubt for the entry that has `all`. They have nothing to take
   * back at first. But one that arrives late would bring its old values back over those of a later patch.
   */
  restorations(undone: readonly NotedStep[], all: readonly NotedStep[]): NotedStep[] {
    let index = all.reduce((last, noted) => Math.max(last, noted.index), 0);
    const inDoubt = all.filter(({ isInDoubt }) => isInDoubt);
    return undone.flatMap(({ mount, step }) => {
      const overwrites = this.remotes.get(mount)?.overwrites;
      const before = overwrites?.of(step)?.before;
      const restoration = before && overwrites.with(step, { before, after: before });
      if (!restoration || inDoubt.some((noted) => sameValue(noted.step, restoration))) return [];
      return [{ index: ++index, mount, step: restoration, isInDoubt: true, isRestoration: true }];
    });
  }

  /** The steps of one phase touch different things, so they go back together, and one that fails holds up no other. */
  private async reverse(
    steps: readonly NotedStep[],
    context: Context,
  ): Promise<{ shown: Set<NotedStep>; failures: Map<NotedStep, BridgeError> }> {
    const shown = new Set<NotedStep>();
    const failures = new Map<NotedStep, BridgeError>();
    const latestFirst = steps.toReversed().sort((a, b) => b.step.phase - a.step.phase);
    for (const phase of groupBy(latestFirst, ({ step }) => step.phase).values()) {
      const groups = new Map<string, TaskGroup>();
      const undo = async (noted: NotedStep): Promise<void> => {
        const fail = (error: unknown): unknown => failures.set(noted, asBridgeError(error));
        const attempt = async (): Promise<void> => {
          try {
            if (!(await this.treeOf(noted).undo(noted.step, context))) return;
            shown.add(noted);
            for (const witness of this.witnesses) witness.push(noted);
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
  return [...new Set(steps.toSorted((a, b) => a.index - b.index).flatMap(({ step }) => step.names))];
}

export function listNames(names: readonly string[]): string {
  const more = names.length > MOST_NAMES ? ` and ${names.length - MOST_NAMES} more, which the health route lists` : '';
  return names.slice(0, MOST_NAMES).map(quote).join(', ') + more;
}

export function describeUnfinished({ names, reason }: Unfinished): string {
  return `${listNames(names)} may be left changed until the undo, which is being retried, gets through (${reason})`;
}

/** The refusal for a patch. The earlier one may be another's, with Records that this principal may not know of. */
export function inTheWay(unfinished: Unfinished, { principal }: Context): BridgeError {
  const detail = principal === undefined ? describeUnfinished(unfinished) : 'its undo is being retried';
  return new BridgeError('upstream', `an earlier patch stands in the way: ${detail}`);
}
