import { InvalidArgumentError } from 'commander';
import { readConfig, type Config } from '../config/config.js';

export interface ConfigFlag {
  readonly config?: string;
}

export interface CseFlag {
  /** Each is a URL, or NAME=URL. */
  readonly cse?: readonly string[];
}

/** As `settingsOf`, with the CSEs of `--cse` added to those of the file. */
export async function settingsWithCses(
  file: string | undefined,
  { cse = [], ...flags }: Omit<Config, 'cse'> & CseFlag,
): Promise<Config> {
  const named = new Map<string, string>();
  let plain;
  for (const text of cse) {
    const [, name, url] = /^([^=:/]+)=(.+)$/.exec(text) ?? [];
    if (!name || !url) plain = text;
    else if (named.has(name)) throw new InvalidArgumentError(`--cse gives the name ${name} twice`);
    else named.set(name, url);
  }
  const config = await settingsOf(file, { ...flags, cse: plain });
  return named.size > 0 ? { ...config, cses: { ...config.cses, ...Object.fromEntries(named) } } : config;
}

/** The settings in a configuration file, if one is named, under those that flags give. */
export async function settingsOf(file: string | undefined, flags: Config): Promise<Config> {
  const given = Object.entries(flags).filter(([, value]) => value !== undefined);
  const inFile = file === undefined ? {} : await readConfig(file);
  const config: Config = { ...inFile, ...Object.fromEntries(given) };
  // The flag names the broker, and leaves the other settings for it as they are.
  const { mqtt: url } = flags;
  return typeof url === 'string' && typeof inFile.mqtt === 'object'
    ? { ...config, mqtt: { ...inFile.mqtt, url } }
    : config;
}
