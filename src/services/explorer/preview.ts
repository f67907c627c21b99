import { BridgeError } from '../../base/error.js';
import type { Context } from '../../engine/tree.js';
import type { ResolvedRecord } from '../../senml/record.js';
import type { HttpRequest } from '../../translators/onem2m/http-binding.js';
import type { Resources } from '../resources.js';
import type { Request, Service } from '../service.js';
import type { Note } from './replies.js';

/** What the explorer reads with. The context is the caller's own, whichever originator a pasted text names. */
export interface Reader {
  readonly resources: Resources;
  readonly context: Context;
}

/** What a preview needs besides. */
export interface Scope extends Reader {
  readonly ocf: Service;
  readonly request: Request;
}

/** What a pasted request would be, and would do. */
export interface Preview {
  readonly title: string;
  readonly isWrite: boolean;
  readonly http: HttpRequest;
  /** What coap-client is to send instead. */
  readonly forCoapClient?: HttpRequest;
  readonly packKind: 'Fetch' | 'Patch';
  pack(): Promise<ResolvedRecord[] | Note>;
  /** For a request that reads Records and has no pack. */
  records?(): Promise<ResolvedRecord[]>;
}

/** The Target Records that have the names of some Records. */
export async function matching(
  records: readonly ResolvedRecord[],
  { resources, context }: Scope,
): Promise<ResolvedRecord[]> {
  const pack = records.map(({ n }) => ({ n }));
  return pack.length > 0 ? resources.engine.fetch('', pack, context) : [];
}

/** The oneM2M and OCF services keep a Record's unit when they change its value. */
export function withUnits(pack: readonly ResolvedRecord[], stored: readonly ResolvedRecord[]): ResolvedRecord[] {
  const units = new Map(stored.map(({ n, u }) => [n, u]));
  return pack.map((record) => (units.get(record.n) ? { ...record, u: units.get(record.n) } : record));
}

/** A write may be allowed where a read is not, so a failed read only makes its preview poorer. */
export function orNothing(error: unknown): [] {
  if (error instanceof BridgeError && error.kind !== 'internal') return [];
  throw error;
}
