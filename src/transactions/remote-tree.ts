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

/**
 * A mounted tree whose peer has no transactions. The mount table makes a patch all or none from these parts, with
 * its journal.
 */
export interface RemoteTree<S extends Step = Step> extends Omit<ResourceTree, 'update'> {
  /**
   * The resources that queries touch, so that overlapping operations can take turns. Two addresses of one resource
   * must overlap: where that cannot be told, it is the whole mount. For a read it should not ask the peer. For a
   * write it may guess, as it is asked again with the `context` that `current` was given.
   */
  extentOf(queries: readonly Query[], intent: 'read' | 'write', context: Context): Promise<PathQuery[]>;

  /** Resolves if the peer answers. */
  check(): Promise<void>;

  /** As `select`, for a patch: never from a cache, and a denial is a failure. */
  current(queries: readonly Query[], context: Context): Promise<readonly ResolvedRecord[]>;

  /** Checks all changes and changes nothing. `context` is the object that `current` was given. */
  prepare(changes: readonly Change[], current: readonly ResolvedRecord[], context: Context): Promise<S[]>;

  /** Takes a step, and rejects unless the peer then shows its values. */
  apply(step: S, context: Context): Promise<void>;

  /**
   * Reverses as much of a step as the peer now shows, and resolves to whether it showed any. The step may have been
   * taken wholly, partly or never, or been undone already. A value that someone else has changed since stays.
   */
  undo(step: S, context: Context): Promise<boolean>;
}
