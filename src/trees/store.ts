import { randomUUID } from 'node:crypto';
import { BridgeError } from '../base/error.js';
import { MemoryTree } from '../engine/memory-tree.js';
import type { Context, ResourceTree } from '../engine/tree.js';

/** Where the bridge keeps local resources and its own data. It stores what it is given and knows no protocol. */
export interface Store extends ResourceTree {
  children(path: string, limit: number, context: Context): Promise<string[]>;
  /** Tells this user of the store from earlier ones, and from replicas that share it. */
  readonly tenant: string;
  /** Whether a tenant still has the store open. */
  isPresent(tenant: string): Promise<boolean>;
  close(): Promise<void>;
}

export class MemoryStore extends MemoryTree implements Store {
  readonly tenant = randomUUID();

  isPresent(tenant: string): Promise<boolean> {
    return Promise.resolve(tenant === this.tenant);
  }

  close(): Promise<void> {
    return Promise.resolve();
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
