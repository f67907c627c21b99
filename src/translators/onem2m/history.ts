import { divisible, each, grouped, sorted } from '../../base/work.js';
import { attributeOf, joinName, resourceOf, unescapeSegment } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { attributesOf } from '../../senml/value.js';
import { attributeUse } from './attribute-table.js';
import { readingIn, timeOfInstance } from './reading.js';
import { hasHistory, isInstance, TY, typeByTy } from './resource-type.js';
import { tyOfRecords } from './resource.js';
import { parseTimestamp } from './timestamp.js';

/** The attribute whose timed Records are a container's history. */
export const CONTENT = 'con';

/** The attributes that say what an instance adds to a history, and when. */
const READING = [CONTENT, 'lbl', 'dgt', 'ct'];

/** The time in one of a resource's attributes. */
export function timeOf(own: readonly ResolvedRecord[], attribute: string): number | undefined {
  return parseTimestamp(own.find(({ n }) => attributeOf(n) === attribute)?.vs ?? '');
}

/**
 * For each instance whose parent is among the Records too, timed Records of that parent: the `con` of a container or a
 * timeSeries, and each custom attribute of a flexContainer.
 */
export const historyOf = divisible(function* (records: readonly ResolvedRecord[]) {
  const resources = yield* grouped(records, ({ n }) => resourceOf(n));
  const history: ResolvedRecord[] = [];
  yield* each(resources, ([path, own]) => {
    const [parent, ty] = [resourceOf(path), tyOfRecords(own)];
    if (!isInstance(ty)) return;
    const parentTy = tyOfRecords(resources.get(parent) ?? []);
    const isFlex = ty === TY.flexContainerInstance && parentTy === TY.flexContainer;
    if (!isFlex && !hasHistory(parentTy)) return;
    const attributes = attributesOf(own.filter(({ n }) => READING.includes(attributeOf(n))));
    const reading = isFlex ? undefined : readingIn(joinName(parent, CONTENT), attributes);
    const t = reading?.t ?? timeOfInstance(attributes);
    if (t === undefined) return;
    const values = own.filter(({ n }) => (isFlex ? isCustom(attributeOf(n)) : attributeOf(n) === CONTENT));
    history.push(
      ...(reading ? [reading] : values.map((value) => ({ ...value, n: joinName(parent, attributeOf(value.n)), t }))),
    );
  });
  return yield* sorted(history, (a, b) => Number(a.t) - Number(b.t));
});

/** Whether an attribute of a flexContainer is its specialization's, and not one that oneM2M gives to all. */
export function isCustom(attribute: string): boolean {
  const types = [TY.flexContainer, TY.flexContainerInstance];
  return types.every((ty) => !attributeUse(unescapeSegment(attribute), typeByTy(ty)?.key));
}
