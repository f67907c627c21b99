import { BridgeError } from '../base/error.js';
import { isUnanswered } from '../base/upstream.js';
import { divisible, workOf, type Work } from '../base/work.js';
import { newOperation } from '../engine/operation.js';
import type { Change, Plan } from '../engine/tree.js';
import type { ResolvedRecord } from '../senml/record.js';
import { Doubts } from './doubts.js';
import type { Extent } from './extent.js';
import type { Journal, NotedStep, Updater } from './journal.js';
import { prepare, readDrafts, treeAt, type Patch, type Remotes } from './patch.js';
import type { Draft } from './remote-tree.js';
import type { Rollbacks } from './rollbacks.js';
import type { Claim } from './claims.js';
import { describeUnfinished } from './undo.js';

/** The most steps that share one commit of the journal. After a crash, all of them are watched. */
const LONGEST_RUN = 50;
/** For how long a run goes on without asking whether another replica has taken its entry over. That one's watch lasts far longer. */
const UNCHECKED_MS = 1000;

/** Why an attempt has changed nothing, and must be made again. */
export type Setback =
  /** The patch touches more than its claim was for. */
  | { readonly needed: Extent }
  /** The patch has read what a late request brought, which the watch of this extent must undo first. */
  | { readonly watched: Extent };

/**
 * A patch that has its claim. It checks everything, then takes one step after another, each noted in the journal first, and
 * last commits the local changes together with the end of the entry.
 */
export class Attempt {
  private readonly patch: Patch;
  /** The steps that have been sent. The journal has them too, but may not be there for the undo. */
  private readonly taken: NotedStep[] = [];
  private mayHaveCommitted = false;
  private interruption: BridgeError | undefined;
  private onInterruption: ((error: BridgeError) => void) | undefined;

  constructor(
    patch: Patch,
    private readonly claim: Claim,
    private readonly remotes: Remotes,
    private readonly journal: Journal,
    private readonly rollbacks: Rollbacks,
  ) {
    // What a tree remembers of this operation from before it had its claim may be out of date.
    this.patch = { ...patch, context: newOperation(patch.context) };
  }

  /** Unless it `isWary`, it takes whatever it reads for someone else's value. */
  async run(isWary: boolean): Promise<Setback | undefined> {
    try {
      return await this.perform(isWary);
    } catch (error) {
      const { id, extent, others } = this.claim;
      const { taken: steps, mayHaveCommitted } = this;
      const { context } = this.patch;
      const unfinished = await this.rollbacks.run({
        id,
        extent,
        context,
        steps,
        hasRival: others.length > 0,
        mayHaveCommitted,
      });
      if (!unfinished || !(error instanceof BridgeError)) throw error;
      throw error.restated(`${error.reason}; ${describeUnfinished(unfinished)}`);
    }
  }

  /** Makes it stop waiting for a peer, and fail. A commit that has begun goes on. */
  interrupt(error: BridgeError): void {
    this.interruption = error;
    this.onInterruption?.(error);
  }

  private async perform(isWary: boolean): Promise<Setback | undefined> {
    const { patch, claim, remotes, journal } = this;
    const doubts = await Doubts.of(claim.others, journal, remotes);
    const drafts = await this.unlessInterrupted(() => readDrafts(remotes, patch));
    const watched = findArrival(doubts, drafts);
    if (watched && isWary) return journal.close(claim.id).then(() => ({ watched }));
    const { steps, localPlan, needed } = await this.unlessInterrupted(() => prepare(remotes, patch, drafts));
    if (!claim.extent.contains(needed)) return journal.close(claim.id).then(() => ({ needed }));

    for (const run of runsOf(steps, remotes)) await this.takeRun(run, doubts);
    await this.commit(localPlan, doubts);
    return undefined;
  }

  private async takeRun(run: readonly NotedStep[], doubts: Doubts): Promise<void> {
    const { claim, remotes, journal } = this;
    let heldAt = performance.now();
    // The journal will not tell how far a run got, so the request of any of its steps may be the one under way.
    await journal.note(claim.id, run.length > 1 ? run.map((noted) => ({ ...noted, isInDoubt: true })) : run);
    for (const noted of run) {
      if (noted !== run[0] && performance.now() - heldAt > UNCHECKED_MS) {
        heldAt = performance.now();
        await journal.note(claim.id, []);
      }
      await this.take(noted);
      const overwrite = treeAt(remotes, noted.mount).overwrites.of(noted.step);
      if (overwrite) doubts.acknowledge(noted.mount, overwrite);
    }
  }

  private async take({ index, mount, step }: NotedStep): Promise<void> {
    if (this.interruption) throw this.interruption;
    const taken = { index, mount, step, isInDoubt: false };
    this.taken.push(taken);
    try {
      await this.unlessInterrupted(() => treeAt(this.remotes, mount).apply(step, this.patch.context));
    } catch (error) {
      taken.isInDoubt = error === this.interruption || isUnanswered(error);
      throw error;
    }
  }

  /** The plan runs again, on the local Records as they are by now. Those of other names do not bear on the remote ones. */
  private async commit(localPlan: Plan, doubts: Doubts): Promise<void> {
    const { home, local, context } = this.patch;
    const isJoint = local.length > 0 && home.rehearse !== undefined;
    if (local.length > 0 && !isJoint) await home.update(local, localPlan, context);
    const update: Updater = (queries, closing) => {
      const plan: Plan = divisible((current) => this.planCommit(isJoint ? [localPlan, closing] : [closing], current));
      return isJoint ? home.update([...local, ...queries], plan, context) : this.journal.update(queries, plan);
    };
    await this.journal.close(this.claim.id, doubts.amendment(), update);
  }

  private *planCommit(plans: readonly Plan[], current: readonly ResolvedRecord[]): Work<Change[]> {
    let changes: Change[] = [];
    for (const plan of plans) changes = changes.concat(yield* workOf(plan, current));
    // A store that fails before it has these changes has committed nothing.
    this.mayHaveCommitted = true;
    return changes;
  }

  private unlessInterrupted<T>(exchange: () => Promise<T>): Promise<T> {
    if (this.interruption) return Promise.reject(this.interruption);
    return new Promise((resolve, reject) => {
      this.onInterruption = reject;
      exchange().then(resolve, reject);
    });
  }
}

/**
 * Groups the steps that are noted together. Only those that add a resource may be noted ahead of their time, as the undo
 * knows what they made. The undo of an overwrite that was never sent could take back someone else's equal value.
 */
function runsOf(steps: readonly NotedStep[], remotes: Remotes): NotedStep[][] {
  const runs: NotedStep[][] = [];
  let open: NotedStep[] | undefined;
  for (const noted of steps) {
    const { mount, step } = noted;
    if (step.isIrreversible || treeAt(remotes, mount).overwrites.of(step)) {
      runs.push([noted]);
      open = undefined;
    } else if (open && open.length < LONGEST_RUN) open.push(noted);
    else runs.push((open = [noted]));
  }
  return runs;
}

/**
 * The extent of a watch whose request shows in a draft. If none does, the drafts' values are right, which matters for a
 * value that the patch asks for and finds there already, as no step tells of that.
 */
function findArrival(doubts: Doubts, drafts: ReadonlyMap<string, Draft>): Extent | undefined {
  for (const resource of doubts.resources) {
    const shown = resource.shownIn(drafts);
    const [arrived] = resource.arrived(shown);
    if (arrived) return arrived.entry.extent;
    resource.see(shown);
  }
  return undefined;
}
