import { concat } from '../base/collections.js';
import { BridgeError } from '../base/error.js';
import { divisible, filtered, grouped, inSlices, workOf, type Work } from '../base/work.js';
import {
  isPrivate,
  subjectOf,
  type Change,
  type Context,
  type PathQuery,
  type Plan,
  type Query,
  type ResourceTree,
} from '../engine/tree.js';
import { resourceOf, rootOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import { Extent } from './extent.js';
import type { NotedStep } from './journal.js';
import type { Draft, RemoteTree } from './remote-tree.js';

/** The tree that is not mounted. */
export interface HomeTree extends ResourceTree {
  /** Refuses what `update` would refuse, and changes nothing. A tree that has it lies in the journal's store. */
  rehearse?(queries: readonly Query[], plan: Plan, context: Context): Promise<void>;
}

/** An update that reaches remote trees. */
export interface Patch {
  /** By the name of the mount. */
  readonly remote: ReadonlyMap<string, readonly Query[]>;
  readonly home: HomeTree;
  readonly local: readonly Query[];
  readonly plan: Plan;
  readonly context: Context;
}

/** A patch that has been checked, and has changed nothing yet. */
export interface Prepared {
  readonly steps: readonly NotedStep[];
  readonly localPlan: Plan;
  /** What it turns out to touch. */
  readonly needed: Extent;
}

export type Remotes = ReadonlyMap<string, RemoteTree>;

export function treeAt(remotes: Remotes, mount: string): RemoteTree {
  const tree = remotes.get(mount);
  if (!tree) throw new Error(`no remote tree is mounted as ${mount}`);
  return tree;
}

export function pathsOf(remotes: Remotes, remote: Patch['remote']): PathQuery[] {
  return concat([...remote].map(([mount, queries]) => treeAt(remotes, mount).extentOf(queries)));
}

export async function readDrafts(remotes: Remotes, { remote, context }: Patch): Promise<Map<string, Draft>> {
  const read = async ([mount, queries]: [string, readonly Query[]]) =>
    [mount, await treeAt(remotes, mount).draft(queries, context)] as const;
  return new Map(await Promise.all([...remote].map(read)));
}

/** Checks everything that can be checked before the first change. */
export async function prepare(
  remotes: Remotes,
  { remote, home, local, plan, context }: Patch,
  drafts: ReadonlyMap<string, Draft>,
): Promise<Prepared> {
  const current = concat([...drafts.values()].map((draft) => draft.current));
  let changes = new Map<string | undefined, Change[]>();
  const localPlan: Plan = divisible((records) =>
    planByMount(remotes, plan, records, current, (planned) => (changes = planned)),
  );
  if (home.rehearse) await home.rehearse(local, localPlan, context);
  else await inSlices(workOf(localPlan, await home.select(local, context)));

  const steps = [];
  for (const [mount, draft] of drafts) {
    const own = changes.get(mount);
    if (own) for (const step of await draft.plan(own)) steps.push({ mount, step });
  }
  const irreversible = steps.find(({ step }) => step.isIrreversible);
  if (irreversible && (steps.length > 1 || local.length > 0)) {
    const reason = 'this cannot be undone, so it must be the only change in its pack';
    throw new BridgeError('not-allowed', reason, { name: irreversible.step.names[0] });
  }
  return {
    steps: steps.sort((a, b) => a.step.phase - b.step.phase).map((each, index) => ({ ...each, index })),
    localPlan,
    needed: new Extent(concat([pathsOf(remotes, remote), ...[...drafts.values()].map(({ extent = [] }) => extent)])),
  };
}

/** Runs a plan on the local and the remote Records. It gives the local changes, and tells `onPlanned` of all. */
function* planByMount(
  remotes: Remotes,
  plan: Plan,
  local: readonly ResolvedRecord[],
  remote: readonly ResolvedRecord[],
  onPlanned: (changes: Map<string | undefined, Change[]>) => unknown,
): Work<Change[]> {
  const mountOf = ({ n }: ResolvedRecord): string | undefined => {
    const root = rootOf(resourceOf(n));
    return remotes.has(root) ? root : undefined;
  };
  const own = yield* filtered(local, (record) => !isPrivate(record.n) && mountOf(record) === undefined);
  const changes = yield* grouped(yield* workOf(plan, own.concat(remote)), (change) => mountOf(subjectOf(change)));
  onPlanned(changes);
  return changes.get(undefined) ?? [];
}
