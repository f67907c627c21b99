import { dirname, resolve } from 'node:path';
import schema from '#schemas/config.json';
import type { Limits } from '../base/limits.js';
import { parseJson } from '../formats/json.js';
import { schemaCheck } from '../formats/schema.js';
import { decodeText } from '../formats/text.js';
import type { Dialect } from '../senml/record.js';
import { readInput } from './files.js';

/** The settings of a bridge, as `schemas/config.json` describes them. */
export interface Config {
  /** The URL of the CSEBase. */
  readonly cse?: string;
  /** The URLs of OCF devices, by the name to mount each under. */
  readonly ocf?: Readonly<Record<string, string>>;
  /** For a translated request that names none. */
  readonly originator?: string;
  /** The oneM2M release for a translated request that names none. */
  readonly release?: string;
  /** The base URL at which the CSE reaches this bridge, for notifications. */
  readonly notifyUrl?: string;
  /** Between reads of an observed CSE resource that cannot be subscribed to. */
  readonly pollMs?: number;
  /** Keeps the CSE's responses to translated reads. */
  readonly cache?: boolean | { readonly maxAgeMs?: number; readonly maxBytes?: number };
  /** Files with resources for the local store. */
  readonly load?: readonly string[];
  /** The directory of the store, a PostgreSQL connection URL, or `:memory:`. */
  readonly data?: string;
  readonly host?: string;
  readonly httpPort?: number;
  /** `null` turns CoAP off. */
  readonly coapPort?: number | null;
  /** Answers OCF's multicast discovery. */
  readonly multicast?: boolean;
  readonly dialect?: Dialect;
  readonly limits?: Partial<Limits>;
}

export const IN_MEMORY = ':memory:';
/** The store of the commands. A bridge that a program creates is in memory unless told otherwise. */
export const DEFAULT_DATA = 'senml-bridge-data';
export const DEFAULT_HOST = '127.0.0.1';
export const DEFAULT_HTTP_PORT = 8790;

export const checkConfig = schemaCheck<Config>(schema, 'the configuration');

export function isUrl(data: string): boolean {
  return /^[a-z][\w+.:-]*:\/\//i.test(data);
}

/** Reads a configuration file. The paths in it are relative to the file. */
export function readConfig(file: string): Promise<Config> {
  return readInput(file, (bytes) => {
    const { load, data, ...config } = checkConfig(parseJson(decodeText(bytes)));
    const near = (path: string): string => resolve(dirname(file), path);
    return {
      ...config,
      load: load?.map(near),
      data: data === undefined || data === IN_MEMORY || isUrl(data) ? data : near(data),
    };
  });
}
