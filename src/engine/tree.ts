import { concat, getOrAdd } from '../base/collections.js';
import { resourceOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import type { TimeRange } from './range.js';
import type { Validity } from './validity.js';
import type { Watch } from './watch.js';

/** Who is asking. The engine makes a new object for each operation, so a tree may key what it remembers on it. */
export interface Context {
  /** Who the caller has proved to be, where the bridge has principals. */
  readonly principal?: string;
  /** The oneM2M originator. */
  readonly originator?: string;
  readonly requestId?: string;
  /** Whether the caller of a read has left, so that a tree may stop asking its peer. */
  readonly isAbandoned?: () => boolean;
  /** Present in a read that is being watched. */
  readonly watch?: Watch;
  /** @internal Present in a read whose result may be used again. */
  readonly validity?: Validity;
  /** @internal The watch depends on what `has` says. Most calls only choose a tree, which no change is worth waking for. */
  readonly watchesExistence?: boolean;
  /** @internal Present when readings are added. */
  readonly readings?: Readings;
  /** @internal An update is only checked, and changes nothing. */
  readonly isDryRun?: boolean;
  /** @internal What the parts of the bridge remember for this operation, each in an `OperationSlot`. */
  readonly operation?: Map<object, unknown>;
}

/** @internal What a tree that makes resources for readings needs to know of them. */
export interface Readings {
  /** The name that each history's readings were sent under, by the tree's name for the history. */
  readonly sentNames: ReadonlyMap<string, string>;
  /** Whether the caller may create a resource that they need. */
  mayCreate(path: string): Promise<boolean>;
}

/** Asks for the Records of one name, as a resolved Fetch Record does. */
export interface NameQuery {
  readonly n: string;
  readonly t?: number;
  readonly u?: string;
  /** Of the timed Records only these are wanted, though a tree may give others too. Its times are absolute. */
  readonly range?: TimeRange;
}

/** Asks for the Records of the resource at `path`, and of `depth` levels of resources below it. */
export interface PathQuery {
  readonly path: string;
  readonly depth: number;
  /** As in a `NameQuery`, for each name. */
  readonly range?: TimeRange;
  /** @internal Only these attributes are wanted, though a tree may give others too. */
  readonly attributes?: readonly string[];
}

export type Query = NameQuery | PathQuery;

/** An addition, a replacement in place, or a removal. `before` is the very object that the tree gave the plan. */
export type Change =
  | { readonly before?: undefined; readonly after: ResolvedRecord }
  | { readonly before: ResolvedRecord; readonly after?: ResolvedRecord };

/** Decides on changes from the current Records. It is pure, so a tree may run it again, and it throws to refuse. */
export type Plan = (current: readonly ResolvedRecord[]) => readonly Change[];

/**
 * Resources whose attributes are SenML Records. A path has no leading slash, and the root's is the empty string.
 * `simpleTree` builds one from a function or two.
 */
export interface ResourceTree {
  /**
   * The Records that the queries ask for, each once and in the tree's order. For a `NameQuery` it may return others
   * too, as the engine does the matching. The caller must not change them.
   */
  select(queries: readonly Query[], context: Context): Promise<readonly ResolvedRecord[]>;

  /** Selects, runs the plan and applies all of its changes or none, as if no other update ran meanwhile. */
  update(queries: readonly Query[], plan: Plan, context: Context): Promise<void>;

  /** @internal Refuses what `update` would refuse before its first change, and changes nothing. */
  rehearse?(queries: readonly Query[], plan: Plan, context: Context): Promise<void>;

  /** Whether there are Records at or below a path. The root always exists. */
  has(path: string, context: Context): Promise<boolean>;

  /** Up to `limit` of the segments that lead on from a path to Records. */
  children?(path: string, limit: number, context: Context): Promise<string[]>;

  /** The tree's own path for a resource that has several, or else `path`. The other methods get only such paths. */
  resolve?(path: string, context: Context): Promise<string>;

  /** @internal The name under which the tree keeps the readings of a name, if that is another. */
  historyNameOf?(name: string, context: Context): Promise<string>;

  /**
   * @internal Removes the Records at and below a path and those of that name, however many. With a range, only the timed
   * ones in it go. Resolves to whether the path or the name was there.
   */
  remove?(path: string, range: TimeRange | undefined, context: Context): Promise<boolean>;
}

export function isPathQuery(query: Query): query is PathQuery {
  return 'path' in query;
}

/** The Record that a change is about: as it will be, or as it was if it goes. */
export function subjectOf(change: Change): ResolvedRecord {
  return change.before ? (change.after ?? change.before) : change.after;
}

/**
 * The bridge keeps its own data in a store under names that start with a dot, so that it commits with the Records.
 * No pack can hold such a name, and a query of the root leaves them out.
 */
export function isPrivate(nameOrPath: string): boolean {
  return nameOrPath.startsWith('.');
}

/** The resources that queries are about, each with the greatest depth that is asked of it. */
export function resourcesOf(queries: readonly Query[]): PathQuery[] {
  const depths = new Map<string, number>();
  for (const query of queries) {
    const { path, depth } = isPathQuery(query) ? query : { path: resourceOf(query.n), depth: 0 };
    depths.set(path, Math.max(depth, depths.get(path) ?? 0));
  }
  return [...depths].map(([path, depth]) => ({ path, depth }));
}

/** Joins the results of reads that may overlap, taking the Records of each name from the first that has it. */
export function mergeReads(reads: readonly (readonly ResolvedRecord[])[]): ResolvedRecord[] {
  if (reads.length === 1) return concat(reads);
  const source = new Map<string, unknown>();
  return concat(reads.map((read) => read.filter(({ n }) => getOrAdd(source, n, () => read) === read)));
}
