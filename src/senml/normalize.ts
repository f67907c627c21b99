import { FIELDS, type PackOptions, type ResolvedRecord, type SenmlRecord } from './record.js';
import { resolvePack } from './resolve.js';

export interface NormalizeOptions extends PackOptions {
  /** Gives a Record that has no time the time `now`, as a receiver of measurements would. */
  readonly stamp?: boolean;
}

/** A SenML Pack in the resolved form of RFC 8428, section 4.6: in order of time, and with unknown fields ignored. */
export function normalizePack(pack: readonly SenmlRecord[], options: NormalizeOptions = {}): ResolvedRecord[] {
  const now = options.now ?? Date.now() / 1000;
  const isKnown = (field: string): boolean => FIELDS.has(field) || (field === 'vlo' && options.dialect === 'lwm2m');
  return resolvePack(pack, { ...options, kind: 'pack', now })
    .map((record): ResolvedRecord => {
      const known = Object.fromEntries(Object.entries(record).filter(([field]) => isKnown(field)));
      return { ...known, n: record.n, ...(options.stamp && { t: record.t ?? now }) };
    })
    .sort((a, b) => (a.t ?? now) - (b.t ?? now));
}
