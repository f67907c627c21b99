import { groupBy } from '../../base/collections.js';
import { atOnce, divisible, filtered, grouped, inSlices, workOf, type Work } from '../../base/work.js';
import { asTargetRecord } from '../../engine/patch.js';
import type { TimeRange } from '../../engine/range.js';
import {
  isPathQuery,
  isPrivate,
  type Change,
  type Context,
  type Plan,
  type Query,
  type ResourceTree,
} from '../../engine/tree.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import { joinName, resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import type { Store } from '../../stores/store.js';
import { historyOf } from '../../translators/onem2m/history.js';
import { asksForHistory, mayAskForHistory } from '../history-queries.js';
import { AddressIndex, addressRecords } from './address-index.js';
import { isInDirectory, numbersRecord } from './ocf-directory.js';
import { enforceOcf, ocfQueries } from './ocf-rules.js';
import { enforceOneM2m, oneM2mQueries } from './onem2m-rules.js';
import { removeTarget } from './removal.js';

/** The resources in a store, with the rules and the addresses that their protocols give them. */
export class LocalTree implements ResourceTree {
  private readonly addresses: AddressIndex;

  constructor(
    private readonly store: Store,
    { ownsShortcut = true } = {},
  ) {
    this.addresses = new AddressIndex(store, ownsShortcut);
  }

  async select(queries: readonly Query[], context: Context): Promise<readonly ResolvedRecord[]> {
    const visible = queries.filter((query) => !isPrivate(isPathQuery(query) ? query.path : query.n));
    const withInstances = [...visible, ...(await this.historyQueries(visible, context))];
    return inSlices(withHistory(await this.store.select(withInstances, context), withInstances));
  }

  async update(queries: readonly Query[], plan: Plan, context: Context): Promise<void> {
    return this.store.update(...(await inSlices(withRules(queries, plan))), context);
  }

  /** Refuses what `update` would refuse, and changes nothing. */
  async rehearse(queries: readonly Query[], plan: Plan, context: Context): Promise<void> {
    const [needed, checkedPlan] = await inSlices(withRules(queries, plan));
    await inSlices(workOf(checkedPlan, await this.store.select(needed, context)));
  }

  async has(path: string, context: Context): Promise<boolean> {
    return !isPrivate(path) && this.store.has(path, context);
  }

  async children(path: string, limit: number, context: Context): Promise<string[]> {
    return isPrivate(path) ? [] : this.store.children(path, limit, context);
  }

  resolve(path: string, context: Context): Promise<string> {
    return this.addresses.resolve(path, context);
  }

  remove(path: string, range: TimeRange | undefined): Promise<boolean> {
    return isPrivate(path) ? Promise.resolve(false) : removeTarget(this.store, path, range);
  }

  /** Adds whole resources as they are, all or none. Those that are stored already stay, and it resolves to their paths. */
  async load(
    records: readonly ResolvedRecord[],
    numberTypes: ReadonlyMap<string, TypedMap> = new Map(),
  ): Promise<ReadonlySet<string>> {
    const resources = groupBy(records, ({ n }) => resourceOf(n));
    let stored = new Set<string>();
    const plan: Plan = (current) => {
      stored = new Set(current.map(({ n }) => resourceOf(n)));
      const added = records.filter(({ n }) => !stored.has(resourceOf(n))).map(asTargetRecord);
      const index = [...resources].flatMap(([path, own]) => (stored.has(path) ? [] : addressRecords(path, own)));
      const numbers = [...numberTypes].flatMap(([path, own]) => (stored.has(path) ? [] : numbersRecord(path, own)));
      const changes = added.map((after) => ({ after }));
      return [...changes, ...atOnce(enforceOcf(changes, [])), ...[...index, ...numbers].map((after) => ({ after }))];
    };
    await this.store.update(
      [...resources.keys()].map((path) => ({ path, depth: 0 })),
      plan,
      {},
    );
    return stored;
  }

  /** The history of a container or a flexContainer is not stored, but made from its instances. */
  private async historyQueries(queries: readonly Query[], context: Context): Promise<Query[]> {
    const asked = await inSlices(grouped(queries.filter(mayAskForHistory), ({ n }) => resourceOf(n)));
    if (asked.size === 0) return [];
    const types = await this.store.select(
      [...asked.keys()].map((path) => ({ n: joinName(path, 'ty') })),
      context,
    );
    return types
      .filter(({ n, v }) => asked.get(resourceOf(n))?.some((query) => asksForHistory(query, v)))
      .map(({ n }) => ({ path: resourceOf(n), depth: 1 }));
  }
}

/** An update with what the protocols' rules add to it. */
function* withRules(queries: readonly Query[], plan: Plan): Work<[Query[], Plan]> {
  return [
    queries.concat(yield* oneM2mQueries(queries), yield* ocfQueries(queries)),
    divisible((current) => planWithRules(queries, plan, current)),
  ];
}

function* planWithRules(queries: readonly Query[], plan: Plan, current: readonly ResolvedRecord[]): Work<Change[]> {
  const visible = yield* filtered(current, ({ n }) => !isInDirectory(n));
  const changes = yield* enforceOneM2m(yield* workOf(plan, yield* withHistory(visible, queries)), visible);
  return changes.concat(yield* enforceOcf(changes, current));
}

/** A container's history lies one level below it, with its instances. */
function* withHistory(records: readonly ResolvedRecord[], queries: readonly Query[]): Work<readonly ResolvedRecord[]> {
  const reachesInstances = queries.some((query) => isPathQuery(query) && query.depth > 0);
  return reachesInstances ? records.concat(yield* workOf(historyOf, records)) : records;
}
