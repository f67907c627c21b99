import { readConfig, type Config } from '../config/config.js';

export interface ConfigFlag {
  readonly config?: string;
}

/** The settings in a configuration file, if one is named, under those that flags give. */
export async function settingsOf(file: string | undefined, flags: Config): Promise<Config> {
  const given = Object.entries(flags).filter(([, value]) => value !== undefined);
  return { ...(file === undefined ? {} : await readConfig(file)), ...Object.fromEntries(given) };
}
