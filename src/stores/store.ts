import { randomUUID } from 'node:crypto';
import { BridgeError, messageOf } from '../base/error.js';
import type { LimitOptions } from '../base/limits.js';
import type { Work } from '../base/work.js';
import { MemoryTree } from '../engine/memory-tree.js';
import type { Expiry } from '../engine/range.js';
import type { StoredRecord } from '../engine/time-index.js';
import type { Change, Context, Query, ResourceTree } from '../engine/tree.js';
import type { ResolvedRecord } from '../senml/record.js';
import { ValidityFeed } from './validity-feed.js';

/**
 * Where the bridge keeps local resources and its own data. It stores what it is given and knows no protocol. Each read
 * must track the `validity` in its context, as a `ValidityFeed` does, or end it.
 */
export interface Store extends ResourceTree {
  children(path: string, limit: number, context: Context): Promise<string[]>;
  /** Up to `limit` of the Records that a query finds, whichever they are, so that any number can be removed in turns. */
  batch(query: Query, limit: number, expiry?: Expiry): Promise<ResolvedRecord[]>;
  /** Tells this user of the store from earlier ones, and from replicas that share it. */
  readonly tenant: string;
  /** Whether a tenant still has the store open. */
  isPresent(tenant: string): Promise<boolean>;
  /** Resolves if the store answers. */
  check(): Promise<void>;
  /** Rejects while the store has no room for updates, or cannot write for another reason. Reads may still work. */
  checkWrites(): Promise<void>;
  close(): Promise<void>;
}

/** A store that outlasts the process. */
export interface DurableStore extends Store {
  /** One snapshot of every Record, private ones too, in the store's order and a page at a time. */
  scan(): AsyncIterable<ResolvedRecord[]>;
}

export interface StoreOptions extends LimitOptions {
  /** The store must exist, and opening it changes nothing and stands in no bridge's way. */
  readonly readOnly?: boolean;
}

/** Records in a page of a scan. Few, as each may be as large as a request's body. */
export const PAGE_RECORDS = 200;

/** After a write has failed, a store counts as well again once it has taken a trial write of this size. */
export const TRIAL_BYTES = 2 ** 18;

/** @internal The published types leave it out, as they leave out the methods that make a `MemoryTree` a store. */
export class MemoryStore extends MemoryTree implements Store {
  readonly tenant = randomUUID();
  private readonly validities = new ValidityFeed();

  override select(queries: readonly Query[], context: Context): Promise<ResolvedRecord[]> {
    this.validities.track(queries, context);
    return super.select(queries, context);
  }

  override has(path: string, context: Context = {}): Promise<boolean> {
    this.validities.trackExistence(path, this.holds(path), context);
    return super.has(path, context);
  }

  override children(path: string, limit: number, context: Context = {}): Promise<string[]> {
    context.validity?.end();
    return super.children(path, limit);
  }

  isPresent(tenant: string): Promise<boolean> {
    return Promise.resolve(tenant === this.tenant);
  }

  check(): Promise<void> {
    return Promise.resolve();
  }

  checkWrites(): Promise<void> {
    return Promise.resolve();
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  protected override *applyChanges(
    changes: readonly Change[],
    entries: ReadonlyMap<ResolvedRecord, StoredRecord>,
  ): Work<void> {
    this.validities.announce(changes);
    try {
      yield* super.applyChanges(changes, entries);
    } finally {
      this.validities.settle(changes);
    }
  }
}

/** The version of what a durable store holds: its layout, its encoding of Records, and the private names. */
export const STORE_FORMAT = 1;

export function checkStoreFormat(format: unknown): void {
  if (format === STORE_FORMAT) return;
  throw new BridgeError(
    'internal',
    `it has format ${String(format)}, and this release reads format ${STORE_FORMAT}: upgrade the bridge`,
  );
}

export function noStore(): BridgeError {
  return new BridgeError('not-found', 'there is none');
}

/** The store's disk has refused a write, and nothing of the update is applied. */
export class WriteFailure extends BridgeError {
  constructor(why: string, cause: unknown) {
    super('unavailable', `the store cannot write: ${why}`, { cause });
  }
}

/** The store's server cannot be reached or is still starting, so a later attempt to open it may work. */
export class StoreNotUp extends BridgeError {}

export function cannotOpen(place: string, cause: unknown): BridgeError {
  const kind = cause instanceof BridgeError ? cause.kind : 'internal';
  const Failure = cause instanceof StoreNotUp ? StoreNotUp : BridgeError;
  return new Failure(kind, `cannot open the store in ${place}: ${messageOf(cause)}`, { cause });
}
