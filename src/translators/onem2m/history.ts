import { divisible, each, grouped, sorted } from '../../base/work.js';
import { attributeOf, joinName, resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { hasHistory, isInstance } from './resource-type.js';
import { tyOfRecords } from './resource.js';
import { parseTimestamp } from './timestamp.js';

/** The attribute whose timed Records are a container's history. */
export const CONTENT = 'con';

/** The time in the first of an instance's attributes that holds one. */
export function timeOf(instance: readonly ResolvedRecord[], ...attributes: string[]): number | undefined {
  return attributes
    .map((attribute) => parseTimestamp(instance.find(({ n }) => attributeOf(n) === attribute)?.vs ?? ''))
    .find((time) => time !== undefined);
}

/** For each instance whose container is among the Records too, its `con` as a timed Record of the container. */
export const historyOf = divisible(function* (records: readonly ResolvedRecord[]) {
  const resources = yield* grouped(records, ({ n }) => resourceOf(n));
  const history: ResolvedRecord[] = [];
  yield* each(resources, ([path, own]) => {
    const container = resourceOf(path);
    if (!isInstance(tyOfRecords(own)) || !hasHistory(tyOfRecords(resources.get(container) ?? []))) return;
    const content = own.find(({ n }) => attributeOf(n) === CONTENT);
    const t = timeOf(own, 'dgt', 'ct');
    if (content && t !== undefined) history.push({ ...content, n: joinName(container, CONTENT), t });
  });
  return yield* sorted(history, (a, b) => Number(a.t) - Number(b.t));
});
