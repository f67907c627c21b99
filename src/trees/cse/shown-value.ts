import { sameValue, type Value, type ValueMap } from '../../base/value.js';
import { sameTime } from '../../senml/time.js';
import { anyAttributeUse } from '../../translators/onem2m/attribute-table.js';
import { parseTimestamp } from '../../translators/onem2m/timestamp.js';

/** An attribute's value, or null if it is not set. */
export function valueIn(attributes: ValueMap, attribute: string): Value {
  return (Object.hasOwn(attributes, attribute) ? attributes[attribute] : undefined) ?? null;
}

/** Whether two sets of attributes say the same of one, in whichever way each CSE spells it. */
export function agree(a: ValueMap, b: ValueMap, attribute: string): boolean {
  const [one, other] = [valueIn(a, attribute), valueIn(b, attribute)];
  if (sameValue(one, other) || (isNoList(attribute, one) && isNoList(attribute, other))) return true;
  if (typeof one !== 'string' || typeof other !== 'string') return false;
  const isTime = /timestamp$/i.test(anyAttributeUse(attribute)?.type ?? '');
  return isTime && sameTime(parseTimestamp(one) ?? NaN, parseTimestamp(other) ?? NaN);
}

/** oneM2M's lists are absent or have items. ACME refuses an empty one, and Mobius4 has no other way to remove one. */
export function isNoList(attribute: string, value: Value): boolean {
  const { list = false, repeated = false } = anyAttributeUse(attribute) ?? {};
  return (list || repeated) && (value === null || (Array.isArray(value) && value.length === 0));
}
