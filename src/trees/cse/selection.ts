import { groupBy } from '../../base/collections.js';
import { isKind } from '../../base/error.js';
import { entriesOf } from '../../base/value.js';
import { inSlices, workOf } from '../../base/work.js';
import { resourcesOf, type PathQuery, type Query } from '../../engine/tree.js';
import { resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { historyOf } from '../../translators/onem2m/history.js';
import { attributeRecords, flattening, tyOf, type Resource } from '../../translators/onem2m/resource.js';
import { asksForHistory, mayAskForHistory } from '../history-queries.js';
import type { CseReader } from './cse-reader.js';
import { namedAttributes } from './granted-attributes.js';
import type { Histories } from './history/histories.js';

/** The Records of each resource that queries are about. A history lies one level below its resource. */
export function readAll(
  queries: readonly Query[],
  reader: CseReader,
  histories: Histories,
): Promise<ResolvedRecord[]>[] {
  const resources = resourcesOf(queries);
  reader.checkCount(resources.length);
  const ofHistories = groupBy(queries.filter(mayAskForHistory), ({ n }) => resourceOf(n));
  let named: Map<string, Set<string>> | undefined;
  const read = async ({ path, depth }: PathQuery): Promise<ResolvedRecord[]> => {
    if (depth === 0) histories.prepare(path, ofHistories.get(path) ?? []);
    let resource;
    try {
      resource = await reader.read(path, depth);
    } catch (error) {
      if (!isKind(error, 'denied')) throw error;
      named ??= namedAttributes(queries);
      const granted = await readGranted(path, [...(named.get(path) ?? [])], reader);
      if (granted.length === 0) throw error;
      return granted.flatMap(({ attributes }) => attributeRecords(path, entriesOf(attributes)));
    }
    if (!resource) return [];
    const [records, ty] = [await inSlices(flattening(path, resource)), tyOf(resource)];
    if (depth > 0) return records.concat(await inSlices(workOf(historyOf, records)));
    const own = ofHistories.get(path)?.filter((query) => asksForHistory(query, ty)) ?? [];
    return own.length > 0 ? [...records, ...(await histories.records(path, resource, own))] : records;
  };
  // Large results wait for their turn to become Records, and hold their memory meanwhile.
  return resources.map((query) => reader.holding(() => read(query)));
}

/** The parts of a refused resource that the CSE grants. It refuses a list for any one name in it, so each is then tried. */
async function readGranted(path: string, attributes: readonly string[], reader: CseReader): Promise<Resource[]> {
  const all = await reader.granted(path, attributes);
  if (all) return [all];
  const parts = await Promise.all(attributes.map((attribute) => reader.granted(path, [attribute])));
  return parts.filter((part) => part !== undefined);
}
