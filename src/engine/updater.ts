import { BridgeError } from '../base/error.js';
import { limitOf, overLimit } from '../base/limits.js';
import { allInSlices, divisible, filtered, inSlices, mapped, type Work } from '../base/work.js';
import { bareName } from '../senml/name.js';
import type { PackOptions, Pack, ResolvedRecord, SenmlRecord } from '../senml/record.js';
import { resolving, type ResolveOptions } from '../senml/resolve.js';
import { judge, type AccessHook } from './access.js';
import { Aliases } from './aliases.js';
import { distinctQueries } from './match.js';
import { planPatch, type PatchStep } from './patch.js';
import type { TimeRange } from './range.js';
import { arrivalTime, checkDistinct, hasPlainColon, planReadings, readingsOf, resolvablePart } from './readings.js';
import { preconditionFailed, Snapshot } from './snapshot.js';
import type { Target } from './target.js';
import type { Context, Plan, ResourceTree } from './tree.js';

/** What must hold of a Target Pack at the very moment that a patch is applied. */
export interface Precondition {
  /** It is about what a read of this depth gives, or without one, about the Records that the patch names. */
  readonly depth?: number;
  /** `fetchPack` selects those Records. */
  holds(fetchPack: readonly SenmlRecord[]): Promise<boolean>;
}

/** Rejects Records whose names may be written, for what their values would do. */
export type ValueCheck = (records: readonly ResolvedRecord[], context: Context) => Promise<void>;

/** The Records of a pack under the caller's names, and under the tree's. */
type Steps = Readonly<Record<'asked' | 'own', readonly PatchStep[]>>;

/** One of the engine's operations that change a target. */
export class Updater {
  constructor(
    private readonly tree: ResourceTree,
    private readonly options: PackOptions & { readonly access?: AccessHook; readonly checkValues?: ValueCheck },
    private readonly scope: Target,
    private readonly context: Context,
  ) {}

  async patch(asked: readonly PatchStep[], condition?: Precondition): Promise<void> {
    const { scope } = this;
    await scope.consider(recordsOf(asked));
    const [outside] = await inSlices(filtered(asked, ({ record }) => !scope.holds(record.n)));
    if (outside) throw refusal(outside, `lies outside the target ${scope.toString()}`);
    await this.update({ asked, own: await this.underOwnNames(asked) }, planPatch, this.context, condition);
  }

  async append(pack: Pack, condition?: Precondition): Promise<void> {
    const { dialect, limits, access } = this.options;
    const now = arrivalTime();
    const resolved = await inSlices(stepsOf(pack, { dialect, limits, now }));
    const asked = await inSlices(readingsOf(resolved, this.scope.asked, now));
    if (asked.length === 0) return;
    const longest = limitOf(this.options, 'nameBytes');
    const long = asked.find(({ record }) => record.n.length > longest);
    if (long) throw overLimit('the name', 'nameBytes', longest, { record: long.position, name: long.record.n });

    const moved = await this.underOwnPaths(asked);
    const { own, sentNames } = await this.inHistories(moved).catch((error: unknown) => {
      throw withPosition(error, { asked, own: moved });
    });
    const mayCreate = async (at: string): Promise<boolean> => (await access?.('write', `${at}/`, this.context)) ?? true;
    const planner: typeof planPatch = (steps, current) => planReadings(steps, current, now);
    await this.update({ asked, own }, planner, { ...this.context, readings: { sentNames, mayCreate } }, condition);
  }

  async remove(range: TimeRange | undefined): Promise<void> {
    const { scope, tree, context } = this;
    const { path } = scope;
    if (path === '' || !tree.remove) throw new BridgeError('not-allowed', `${scope.toString()} cannot be removed`);
    // The path may be that of a resource, or the name of a history.
    if ((await this.firstUnwritable([{ n: `${path}/` }, { n: path }])) >= 0)
      throw new BridgeError('denied', `not all of ${scope.toString()} may be written`);
    if (!(await tree.remove(path, range, context))) throw scope.absence();
  }

  private async update(
    steps: Steps,
    planner: typeof planPatch,
    context: Context,
    condition: Precondition | undefined,
  ): Promise<void> {
    const { asked, own } = steps;
    const denied = await this.firstUnwritable(recordsOf(own));
    if (denied >= 0) throw refusal(asked[denied], 'may not be written');

    const snapshot = condition && (await this.guard(condition, steps));
    const plan: Plan = divisible((current) => guarded(snapshot, current, planner(own, current)));
    const queries = await inSlices(distinctQueries(recordsOf(own)));
    try {
      await this.options.checkValues?.(recordsOf(own), this.context);
      const all = [...queries, ...(snapshot?.queries ?? [])];
      if (!context.isDryRun) await this.tree.update(all, plan, context);
      else if (this.tree.rehearse) await this.tree.rehearse(all, plan, context);
      else throw new BridgeError('not-implemented', 'this tree has no dry run');
    } catch (error) {
      throw withPosition(error, steps);
    }
  }

  private async underOwnNames(steps: readonly PatchStep[]): Promise<PatchStep[]> {
    const aliases = await Aliases.of(recordsOf(steps), this.scope, this.tree, this.context);
    return inSlices(mapped(steps, ({ record, position }) => ({ record: aliases.toTree(record), position })));
  }

  private async underOwnPaths(readings: readonly PatchStep[]): Promise<PatchStep[]> {
    const { asked: start, path } = this.scope;
    const isMoved = start !== path && !start.split('/').some(hasPlainColon);
    const steps = await inSlices(renamed(readings, (n) => (isMoved ? path + bareName(n).slice(start.length) : n)));
    const parts = await inSlices(mapped(steps, ({ record }) => ({ n: resolvablePart(record.n) })));
    const aliases = await Aliases.of(parts, this.scope, this.tree, this.context);
    return inSlices(
      renamed(steps, (name) => {
        const n = resolvablePart(name);
        return aliases.toTree({ n }).n + name.slice(n.length);
      }),
    );
  }

  private async inHistories(
    steps: readonly PatchStep[],
  ): Promise<{ own: PatchStep[]; sentNames: Map<string, string> }> {
    const names = [...new Set(steps.map(({ record }) => record.n))];
    const own = await allInSlices(names, async (name) => (await this.tree.historyNameOf?.(name, this.context)) ?? name);
    const histories = new Map(names.map((name, index) => [name, own[index]]));
    await inSlices(checkDistinct(steps, histories));
    return {
      own: await inSlices(renamed(steps, (name) => histories.get(name) ?? name)),
      sentNames: new Map(names.map((name, index) => [own[index] ?? name, name])),
    };
  }

  private async firstUnwritable(records: readonly ResolvedRecord[]): Promise<number> {
    const { access } = this.options;
    if (!access) return -1;
    const isAllowed = await judge(access, 'write', records, this.context);
    return (await inSlices(mapped(records, isAllowed))).indexOf(false);
  }

  /** Takes the snapshot before it judges the condition, so that no change can fall between that and the update. */
  private async guard(condition: Precondition, { asked, own }: Steps): Promise<Snapshot> {
    const fetchPackOf = (each: readonly PatchStep[]): ResolvedRecord[] =>
      each.map(({ record: { n, t } }) => ({ n, t }));
    const queries =
      condition.depth === undefined
        ? await inSlices(distinctQueries(fetchPackOf(own)))
        : await this.scope.queries(condition.depth);
    const snapshot = await Snapshot.take(queries, this.tree, this.context);
    if (await condition.holds(fetchPackOf(asked))) return snapshot;
    throw preconditionFailed();
  }
}

/** The resolved Records of a pack, each with its position. */
export function* stepsOf(pack: Pack, options: ResolveOptions): Work<PatchStep[]> {
  const steps = yield* mapped(
    yield* resolving(pack, options),
    (record, index) => record && { record, position: index + 1 },
  );
  return steps.filter((step) => step !== undefined);
}

function renamed(steps: readonly PatchStep[], rename: (name: string) => string): Work<PatchStep[]> {
  return mapped(steps, (step) => {
    const n = rename(step.record.n);
    return n === step.record.n ? step : { ...step, record: { ...step.record, n } };
  });
}

/** Runs a plan only if the Records are still as a precondition found them. */
function* guarded<T>(snapshot: Snapshot | undefined, current: readonly ResolvedRecord[], plan: Work<T>): Work<T> {
  if (snapshot) yield* snapshot.mustStandIn(current);
  return yield* plan;
}

function recordsOf(steps: readonly PatchStep[]): ResolvedRecord[] {
  return steps.map(({ record }) => record);
}

function refusal(step: PatchStep | undefined, reason: string): BridgeError {
  return new BridgeError('denied', reason, { record: step?.position, name: step?.record.n });
}

/** A tree knows a Record by its own name for it, and its time. The caller needs its position, and the name in the pack. */
function withPosition(error: unknown, { asked, own }: Steps): unknown {
  if (!(error instanceof BridgeError)) return error;
  const { record, name, time, field } = error.place;
  const isMeant = (step: PatchStep): boolean =>
    record ? step.position === record : step.record.n === name && (time === undefined || step.record.t === time);
  const step = asked[own.findLastIndex(isMeant)];
  if (!step) return error;
  return error.restated(error.reason, { record: step.position, name: step.record.n, field });
}
