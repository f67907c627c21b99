import type { LimitOptions } from '../base/limits.js';
import type { Value } from '../base/value.js';

/** The registered fields of a Record (RFC 8428, section 4). */
export interface SenmlFields {
  bn?: string;
  bt?: number;
  bu?: string;
  bv?: number | bigint;
  bs?: number | bigint;
  bver?: number;
  /** RFC 9193. */
  bct?: string;
  n?: string;
  u?: string;
  /** `null` removes a Record in a Patch Pack. An integer is a `bigint` only where a double cannot hold it. */
  v?: number | bigint | null;
  vs?: string;
  vb?: boolean;
  /** Bytes, as base64url without padding. */
  vd?: string;
  /** An LwM2M object link. */
  vlo?: string;
  s?: number | bigint;
  t?: number;
  ut?: number;
  /** The content format of `vd` (RFC 9193). */
  ct?: string;
}

/** A Record as written in a pack. Fields that this package does not know are kept. */
// eslint-disable-next-line @typescript-eslint/consistent-indexed-object-style -- users may augment an interface
export interface SenmlRecord extends SenmlFields {
  [field: string]: Value | undefined;
}

/** A pack that a caller gives. TypeScript gives an `interface` no index signature, so none is a `SenmlRecord`. */
export type Pack = readonly (SenmlRecord | SenmlFields)[];

/** A Record with its base fields applied: a full name, and an absolute time if it has a time at all. */
export interface ResolvedRecord extends SenmlRecord {
  n: string;
}

/** A resolved Record that a caller gives, whose type may be an `interface`. */
export type NamedRecord = ResolvedRecord | (SenmlFields & { n: string });

/** A SenML Pack, or one of RFC 8790's Fetch and Patch Packs. */
export type PackKind = 'pack' | 'fetch' | 'patch';

/** `lwm2m` allows a leading `/`, `vlo`, and a Fetch name that selects its subtree. */
export type Dialect = 'rfc' | 'lwm2m';

export interface PackOptions extends LimitOptions {
  readonly dialect?: Dialect;
  /** What relative times count from, in seconds since the epoch. The default is the clock. */
  readonly now?: number;
}

export type FieldType = 'string' | 'boolean' | 'bytes' | 'number' | 'exact number';

/** The registered fields, with their CBOR labels (RFC 8428, table 4). Later fields have text labels only. */
export const FIELDS: ReadonlyMap<string, { readonly type: FieldType; readonly label?: number }> = new Map([
  ['bver', { type: 'number', label: -1 }],
  ['bn', { type: 'string', label: -2 }],
  ['bt', { type: 'number', label: -3 }],
  ['bu', { type: 'string', label: -4 }],
  ['bv', { type: 'exact number', label: -5 }],
  ['bs', { type: 'exact number', label: -6 }],
  ['bct', { type: 'string' }],
  ['n', { type: 'string', label: 0 }],
  ['u', { type: 'string', label: 1 }],
  ['v', { type: 'exact number', label: 2 }],
  ['vs', { type: 'string', label: 3 }],
  ['vb', { type: 'boolean', label: 4 }],
  ['s', { type: 'exact number', label: 5 }],
  ['t', { type: 'number', label: 6 }],
  ['ut', { type: 'number', label: 7 }],
  ['vd', { type: 'bytes', label: 8 }],
  ['ct', { type: 'string' }],
]);

export const BASE_FIELDS: ReadonlySet<string> = new Set(['bn', 'bt', 'bu', 'bv', 'bs', 'bver', 'bct']);

/** The version of RFC 8428, which a pack has unless it says otherwise. */
export const DEFAULT_VERSION = 10;
