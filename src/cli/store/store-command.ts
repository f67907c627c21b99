import { InvalidArgumentError } from 'commander';
import { DEFAULT_DATA, IN_MEMORY } from '../../config/config.js';
import { openDurableStore } from '../../config/open-store.js';
import type { DurableStore, StoreOptions } from '../../stores/store.js';
import { settingsOf, type ConfigFlag } from '../settings.js';

export interface StoreFlags extends ConfigFlag {
  readonly data?: string;
}

/** Runs a command on the store that `serve` would use with the same flags. */
export async function withStore(
  flags: StoreFlags,
  options: StoreOptions,
  command: (store: DurableStore) => Promise<void>,
): Promise<void> {
  const { data = DEFAULT_DATA } = await settingsOf(flags.config, { data: flags.data });
  if (data === IN_MEMORY) throw new InvalidArgumentError(`${IN_MEMORY} keeps nothing: give a directory or a URL`);
  const store = await openDurableStore(data, options);
  try {
    await command(store);
  } finally {
    await store.close();
  }
}
