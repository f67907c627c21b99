import { existsSync } from 'node:fs';
import { BridgeError } from '../base/error.js';
import { MemoryStore, type DurableStore, type Store, type StoreOptions } from '../stores/store.js';
import { IN_MEMORY, isConnectionString, type Config } from './config.js';

export async function openStore({ data = IN_MEMORY, limits }: Config): Promise<Store> {
  return data === IN_MEMORY ? new MemoryStore() : openDurableStore(data, { limits });
}

/** Loads only the driver that `data` calls for. */
export async function openDurableStore(data: string, options: StoreOptions): Promise<DurableStore> {
  if (/^postgres(ql)?:\/\//i.test(data)) {
    return (await import('../stores/postgres/postgres-store.js')).PostgresStore.open(data, options);
  }
  // A mistyped URL may hold a password, which must become neither a directory's name nor part of a message.
  if (isConnectionString(data) && !existsSync(data)) {
    throw new BridgeError(
      'malformed',
      '"data" looks like a connection string, and the URL of a store must start with postgres:// or postgresql://',
    );
  }
  return (await import('../stores/lmdb/lmdb-store.js')).LmdbStore.open(data, options);
}
