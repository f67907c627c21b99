import { FIELDS, type Pack, type PackOptions, type ResolvedRecord } from './record.js';
import { resolvePack } from './resolve.js';

export interface NormalizeOptions extends PackOptions {
  /** Gives a Record that has no time the time `now`, as a receiver of measurements would. */
  readonly stamp?: boolean;
}

/**
 * A SenML Pack in the resolved form of RFC 8428, section 4.6: in order of time, and with unknown fields ignored.
 *
 * @example
 * normalizePack([{ n: 'a', t: -5, v: 1 }, { n: 'b', t: -9, v: 2 }], { now: 1700000000 });
 * // [{ n: 'b', t: 1699999991, v: 2 }, { n: 'a', t: 1699999995, v: 1 }]
 */
export function normalizePack(pack: Pack, options: NormalizeOptions = {}): ResolvedRecord[] {
  const now = options.now ?? Date.now() / 1000;
  const isKnown = (field: string): boolean => FIELDS.has(field) || (field === 'vlo' && options.dialect === 'lwm2m');
  return resolvePack(pack, { ...options, kind: 'pack', now })
    .map((record): ResolvedRecord => {
      const known = Object.fromEntries(Object.entries(record).filter(([field]) => isKnown(field)));
      return { ...known, n: record.n, ...(options.stamp && { t: record.t ?? now }) };
    })
    .sort((a, b) => (a.t ?? now) - (b.t ?? now));
}
