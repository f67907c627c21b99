import type { ValueMap } from '../base/value.js';
import type { Change, Context, PathQuery, Query, ResourceTree } from '../engine/tree.js';
import type { ResolvedRecord } from '../senml/record.js';
import type { StoredExtent } from './extent.js';

/** The order in which steps are taken, across all trees: what is hardest to undo comes last. */
export const PHASE = { create: 0, update: 1, delete: 2 } as const;

/**
 * One upstream request that changes something, with all that it takes to undo it. It is stored in the journal, so its
 * shape is part of the store's format.
 */
export interface Step extends ValueMap {
  phase: number;
  /** The Records that it changes, for messages. */
  names: string[];
  /** What its undo must have to itself, if that is more than the resources of `names`. */
  extent?: StoredExtent;
  /** Nothing can undo it, so it is all or none only as a patch's one change. */
  isIrreversible?: boolean;
}

/** Attributes or Properties by their names, as a tree keeps them. One that is not set is null, and one that is not known is absent. */
export type Values = Readonly<Record<string, unknown>>;

/** What a step does that gives a resource new values. */
export interface Overwrite {
  /** What its resource is known by, the surest first. Two steps that share one of these are about the same resource. */
  readonly identities: readonly [string, ...string[]];
  /** What an undo restores. */
  readonly before: Values;
  readonly after: Values;
}

/** Lets the watch for a late request see into a tree's steps, and bring what they restore up to date. */
export interface Overwrites<S extends Step = Step> {
  /** Undefined for a step that adds or removes a resource. */
  of(step: S): Overwrite | undefined;
  /** The same request with other values. */
  with(step: S, values: Pick<Overwrite, 'before' | 'after'>): S;
  /** Whether what a peer shows of an attribute is what was wanted, in whichever way the peer spells it. */
  agree(shown: Values, wanted: Values, attribute: string): boolean;
  /** The values that some attributes of a step's resource have now. */
  read(step: S, attributes: readonly string[], context: Context): Promise<Values>;
}

/** One tree's part of a patch that has its lock, and has changed nothing yet. */
export interface Draft<S extends Step = Step> {
  readonly current: readonly ResolvedRecord[];
  /** What the patch touches, if that is more than `extentOf` tells. */
  readonly extent?: readonly PathQuery[];
  /** What the same reading shows of some attributes of an earlier step's resource, if it has that resource. */
  shown(step: S, attributes: readonly string[]): Values;
  /** Checks all changes, and returns the steps that make them. */
  plan(changes: readonly Change[]): S[] | Promise<S[]>;
}

/**
 * A mounted tree whose peer has no transactions. The coordinator makes a patch all or none from these parts, with
 * its journal.
 */
export interface RemoteTree<S extends Step = Step> extends Omit<ResourceTree, 'update'> {
  readonly overwrites: Overwrites<S>;

  /**
   * The resources that a read touches, so that it can wait for the patches that overlap it. Two addresses of one
   * resource must overlap: where that cannot be told, it is the whole mount. It does not ask the peer.
   */
  extentOf(queries: readonly Query[]): PathQuery[];

  /** The same for a patch, before it has its lock. It may guess, as the draft tells the true extent. */
  expectedExtentOf?(queries: readonly Query[], context: Context): Promise<PathQuery[]>;

  /** As `children`, with the oneM2M resource type of each, where the peer tells that in the same reply. */
  typedChildren?(path: string, limit: number, context: Context): Promise<{ segment: string; ty: number }[]>;

  /** Resolves if the peer answers. */
  check(): Promise<void>;

  /** Reads what a patch needs: never from a cache, and a denial is a failure. */
  draft(queries: readonly Query[], context: Context): Promise<Draft<S>>;

  /** Takes a step, and rejects unless the peer then shows its values. */
  apply(step: S, context: Context): Promise<void>;

  /**
   * Reverses as much of a step as the peer now shows, and resolves to whether it showed any. The step may have been
   * taken wholly, partly or never, or been undone already. A value that someone else has changed since stays.
   */
  undo(step: S, context: Context): Promise<boolean>;
}
