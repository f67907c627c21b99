import { setEntry } from '../base/value.js';
import { atOnce, mapped, type Work } from '../base/work.js';
import { DEFAULT_VERSION, type NamedRecord, type ResolvedRecord, type SenmlRecord } from './record.js';

/** What `"bn":"",` takes in JSON. */
const BASE_NAME_COST = 8;

/**
 * Writes resolved Records as a pack, with a base name for each run of Records of one resource where that is shorter.
 * Resolving the result gives the Records back.
 *
 * @example
 * compactPack([{ n: 'kitchen/light/on', vb: true }, { n: 'kitchen/light/dim', v: 5 }]);
 * // [{ bn: 'kitchen/light/', n: 'on', vb: true }, { n: 'dim', v: 5 }]
 */
export function compactPack(records: readonly NamedRecord[]): SenmlRecord[] {
  return atOnce(compacting(records as ResolvedRecord[]));
}

/** `compactPack` as work. */
export function* compacting(records: readonly ResolvedRecord[]): Work<SenmlRecord[]> {
  // A pack has one version, and every version that is understood includes the older ones.
  const version = records.reduce((newest, { bver }) => Math.max(newest, bver ?? DEFAULT_VERSION), 0);
  let base = '';
  return yield* mapped(records, (record, index) => {
    const compact: SenmlRecord = index === 0 && version !== DEFAULT_VERSION ? { bver: version } : {};
    const next = baseNameFor(records, index, base);
    if (next !== base) compact.bn = base = next;
    compact.n = record.n.slice(base.length);
    for (const field in record) if (field !== 'n' && field !== 'bver') setEntry(compact, field, record[field]);
    return compact;
  });
}

function baseNameFor(records: readonly ResolvedRecord[], index: number, current: string): string {
  const prefix = prefixOf(records[index]);
  if (prefix === current || (index > 0 && prefix === prefixOf(records[index - 1]))) return current;
  if (!prefix.startsWith(current)) return prefix;
  const pays = (run: number): boolean => run * (prefix.length - current.length) > prefix.length + BASE_NAME_COST;
  let run = 1;
  while (!pays(run) && index + run < records.length && prefixOf(records[index + run]) === prefix) run++;
  return pays(run) ? prefix : current;
}

function prefixOf(record: ResolvedRecord | undefined): string {
  return record ? record.n.slice(0, record.n.lastIndexOf('/') + 1) : '';
}
