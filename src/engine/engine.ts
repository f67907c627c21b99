import { BridgeError } from '../base/error.js';
import { copyOf, sameValue } from '../base/value.js';
import { filtered, inSlices, mapped, type Work } from '../base/work.js';
import { checkRecordCount } from '../senml/fields.js';
import { isWithin, joinName, nameFault } from '../senml/name.js';
import type { PackKind, Pack, PackOptions, ResolvedRecord } from '../senml/record.js';
import { resolving, type ResolveOptions } from '../senml/resolve.js';
import { judge, type AccessHook } from './access.js';
import { Aliases } from './aliases.js';
import { byAttribute, byName, bySubtree, subtreeOf, type Selection } from './fetch.js';
import { distinctQueries } from './match.js';
import { newOperation } from './operation.js';
import { resolveRange, withinRange, type TimeRange } from './range.js';
import { Target, type Collections } from './target.js';
import type { Context, NameQuery, PathQuery, ResourceTree } from './tree.js';
import { stepsOf, Updater, type Precondition, type ValueCheck } from './updater.js';
import { follow } from './watch.js';

export type { Precondition };

export interface EngineOptions extends Omit<PackOptions, 'now'> {
  /** Without it, everything is allowed. */
  readonly access?: AccessHook;
  /** @internal */
  readonly checkValues?: ValueCheck;
  /** @internal Without it, no resource is a collection. */
  readonly collections?: Collections;
}

export interface WatchOptions extends TimeRange {
  /** The Fetch Pack to follow. Without it, what `read` gives is followed. */
  readonly pack?: Pack;
  readonly depth?: number;
  /** Ends the watch, as leaving its loop does. */
  readonly signal?: AbortSignal;
}

/**
 * Runs Fetch and Patch Packs (RFC 8790) against a tree. `target` is the path of the Target Pack: a resource and all
 * below it. Names in packs are full names, whatever the target.
 *
 * @example
 * const engine = new Engine(new MemoryTree([{ n: 'd/a', v: 1 }]));
 * await engine.patch('/d', [{ n: 'd/b', v: 2 }]);
 * await engine.fetch('/d', [{ n: 'd/b' }]); // [{ n: 'd/b', v: 2 }]
 */
export class Engine {
  constructor(
    private readonly tree: ResourceTree,
    private readonly options: EngineOptions = {},
  ) {}

  /** The Records of a resource and of `depth` levels below it. Those that the caller may not read are left out. */
  read(target: string, depth = 0, caller: Context = {}, range?: TimeRange): Promise<ResolvedRecord[]> {
    return this.readAs(this.options.collections, target, depth, caller, range);
  }

  /** As `read`, but a collection gives its own Records and not its members'. */
  readOwn(target: string, depth = 0, caller: Context = {}): Promise<ResolvedRecord[]> {
    return this.readAs(undefined, target, depth, caller);
  }

  /**
   * @internal A read for a translator, which needs a resource's type and structure to show even a part of it. `all` is
   * for its decisions. `shown` has what the queries want and the caller may read.
   */
  async inspect(
    queries: readonly PathQuery[],
    context: Context,
  ): Promise<Record<'all' | 'shown', readonly ResolvedRecord[]>> {
    const all = await this.tree.select(queries, context);
    checkRecordCount(all.length, 'the result', this.options);
    return { all, shown: await this.permitted(byAttribute(queries, all), context) };
  }

  /** Those of some Records from the tree that the caller may read. Without an access hook, it is the same list. */
  async permitted<T extends NameQuery>(records: readonly T[], caller: Context = {}): Promise<readonly T[]> {
    const { access } = this.options;
    return access ? inSlices(filtered(records, await judge(access, 'read', records, caller))) : records;
  }

  /** The Target Records of a Fetch Pack. Names outside the target, or that the caller may not read, match nothing. */
  async fetch(target: string, pack: Pack, caller: Context = {}, part?: TimeRange): Promise<ResolvedRecord[]> {
    const context = newOperation(caller);
    const range = resolveRange(part);
    const asked = await inSlices(queriesOf(pack, this.resolveOptions('fetch')));
    const scope = await this.targetAt(target, context);
    await scope.consider(asked);
    const confined = this.selectsSubtrees
      ? asked.flatMap((query) => clamp(query, scope))
      : await inSlices(filtered(asked, ({ n }) => scope.holds(n)));
    const aliases = await Aliases.of(confined, scope, this.tree, context);
    const own = confined.map((query) => aliases.toTree(query));
    const found = await this.targetRecords(own, scope, context, range);
    const named = aliases.areNone
      ? found
      : await inSlices(this.selection.match(confined, await inSlices(aliases.toCaller(found))));
    const held = await inSlices(filtered(named, ({ n }) => scope.holds(n)));
    return this.result(await inSlices(withinRange(held, range)));
  }

  /**
   * @internal A Fetch for a translator, which has the tree's own path already, and names only what lies at that. The
   * context must be the operation's own, and the Records must not be changed.
   */
  async fetchAt(path: string, pack: Pack, context: Context): Promise<readonly ResolvedRecord[]> {
    const queries = await inSlices(queriesOf(pack, this.resolveOptions('fetch')));
    const found = await this.targetRecords(queries, Target.at(path, this.tree, context), context);
    checkRecordCount(found.length, 'the result', this.options);
    return found;
  }

  /** Yields the Records of a Fetch or a read, and again after each patch that changes them. A slow reader gets the latest. */
  async *watch(
    target: string,
    { pack, depth, signal, ...range }: WatchOptions = {},
    caller: Context = {},
  ): AsyncGenerator<ResolvedRecord[], void> {
    const read = (context: Context): Promise<ResolvedRecord[]> =>
      pack ? this.fetch(target, pack, context, range) : this.read(target, depth, context, range);
    // The next result is compared with this one, so the reader gets a copy, which it may change.
    for await (const records of follow((watch) => read({ ...caller, watch }), sameValue, signal))
      yield records.map(copyOf);
  }

  /** Applies a Patch Pack: all of it, or none. */
  async patch(target: string, pack: Pack, caller: Context = {}, condition?: Precondition): Promise<void> {
    const steps = await inSlices(stepsOf(pack, this.resolveOptions('patch')));
    await (await this.updaterAt(target, caller)).patch(steps, condition);
  }

  /**
   * Adds the Records of an ordinary pack to the histories of their names: all of them, or none. A name is relative to
   * the target unless it starts with the target's path. A Record with no time is from now, and one that is there
   * already is not added again.
   *
   * @example
   * await engine.append('/d', [{ n: 'temp', u: 'Cel', v: 21.5 }]);
   * await engine.fetch('/d', [{ n: 'd/temp' }], {}, { from: -3600 }); // the last hour
   */
  async append(target: string, pack: Pack, caller: Context = {}, condition?: Precondition): Promise<void> {
    await (await this.updaterAt(target, caller)).append(pack, condition);
  }

  /** @internal Removes the Records at and below a path, or with a range, the timed ones in it. */
  async remove(target: string, range: Omit<TimeRange, 'last'>, caller: Context): Promise<void> {
    await (await this.updaterAt(target, caller)).remove(resolveRange(range));
  }

  private async readAs(
    collections: Collections | undefined,
    target: string,
    depth: number,
    caller: Context,
    part?: TimeRange,
  ): Promise<ResolvedRecord[]> {
    const context = newOperation(caller);
    const range = resolveRange(part);
    const scope = await Target.of(target, this.tree, collections, context);
    let found = await scope.read(depth, range);
    if (found.length === 0 && !(await this.tree.has(scope.path, context))) {
      // A range may be asked of one history, and an LwM2M path may lead to one value.
      if (!range && this.options.dialect !== 'lwm2m') throw scope.absence();
      found = await scope.readAsName(range);
    }
    const records = await this.result(await inSlices(withinRange(await this.readable(found, scope, context), range)));
    // An address such as oneM2M's `-` cannot start a name.
    if (scope.asked === scope.path || nameFault(scope.asked)) return records;
    return inSlices(mapped(records, (record) => ({ ...record, n: scope.nameForCaller(record.n) })));
  }

  /** What Fetch Records with the tree's own paths select, as far as the caller may read it. */
  private async targetRecords(
    asked: readonly NameQuery[],
    scope: Target,
    context: Context,
    range?: TimeRange,
  ): Promise<readonly ResolvedRecord[]> {
    const { selection, selectsSubtrees } = this;
    // An exact name is judged before the tree is asked; what a subtree holds is known only afterwards.
    const queries = selectsSubtrees || !this.options.access ? asked : await this.readable(asked, scope, context);
    const candidates = queries.length > 0 ? await this.tree.select(selection.queries(queries, range), context) : [];
    if (candidates.length === 0) await scope.mustExist();
    const matched = await inSlices(selection.match(queries, candidates));
    return selectsSubtrees ? this.readable(matched, scope, context) : matched;
  }

  private get selectsSubtrees(): boolean {
    return this.options.dialect === 'lwm2m';
  }

  private get selection(): Selection {
    return this.selectsSubtrees ? bySubtree : byName;
  }

  /** Leaves out what the caller may not read, and refuses if that is everything. */
  private async readable<T extends NameQuery>(items: readonly T[], scope: Target, context: Context): Promise<T[]> {
    const allowed = await this.permitted(items, context);
    if (allowed.length > 0 || items.length === 0) return [...allowed];
    throw new BridgeError('denied', `nothing that was asked of ${scope.toString()} may be read`);
  }

  private async updaterAt(target: string, caller: Context): Promise<Updater> {
    const context = newOperation(caller);
    return new Updater(this.tree, this.options, await this.targetAt(target, context), context);
  }

  private resolveOptions(kind: PackKind): ResolveOptions {
    return { kind, dialect: this.options.dialect, limits: this.options.limits };
  }

  private targetAt(address: string, context: Context): Promise<Target> {
    return Target.of(address, this.tree, this.options.collections, context);
  }

  /** The caller gets copies, as a tree may keep the Records that it gives. */
  private result(records: readonly ResolvedRecord[]): ResolvedRecord[] | Promise<ResolvedRecord[]> {
    checkRecordCount(records.length, 'the result', this.options);
    return inSlices(mapped(records, copyOf));
  }
}

function* queriesOf(pack: Pack, options: ResolveOptions): Work<NameQuery[]> {
  return yield* distinctQueries((yield* resolving(pack, options)).filter((record) => record !== undefined));
}

/** The part of a subtree query that lies in the target. */
function clamp(query: NameQuery, scope: Target): NameQuery[] {
  if (isWithin(scope.asked, subtreeOf(query))) return [{ ...query, n: joinName(scope.asked, '') }];
  return scope.holds(query.n) ? [query] : [];
}
