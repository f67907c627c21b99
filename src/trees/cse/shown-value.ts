import { listOf } from '../../base/collections.js';
import { entriesOf, isMap, sameValue, type Value, type ValueMap } from '../../base/value.js';
import { sameTime } from '../../senml/time.js';
import { anyAttributeUse, memberType, type AttributeType } from '../../translators/onem2m/attribute-table.js';
import { parseTimestamp } from '../../translators/onem2m/timestamp.js';

/** The lists whose order has a meaning: points of access are tried in turn. */
const ORDERED = ['poa'];

/** An attribute's value, or null if it is not set. */
export function valueIn(attributes: ValueMap, attribute: string): Value {
  return (Object.hasOwn(attributes, attribute) ? attributes[attribute] : undefined) ?? null;
}

/** Whether two sets of attributes say the same of one, in whichever way each spells it. */
export function agree(a: ValueMap, b: ValueMap, attribute: string): boolean {
  return isSame(valueIn(a, attribute), valueIn(b, attribute), attribute, anyAttributeUse(attribute), true);
}

/** As `agree`, but a list's items may come in any order, and once or several times. */
export function agreeAsSets(a: ValueMap, b: ValueMap, attribute: string): boolean {
  const keepsOrder = ORDERED.includes(attribute);
  return isSame(valueIn(a, attribute), valueIn(b, attribute), attribute, anyAttributeUse(attribute), keepsOrder);
}

/** oneM2M's lists are absent or have items, so an empty one is none. */
export function isNoList(attribute: string, value: Value): boolean {
  return isList(anyAttributeUse(attribute)) && itemsOf(value).length === 0;
}

export function itemsOf(list: Value): Value[] {
  return list === null || list === '' ? [] : listOf(list);
}

function isList(type: AttributeType | undefined): boolean {
  return type?.list ?? type?.repeated ?? false;
}

function isSame(one: Value, other: Value, name: string, type: AttributeType | undefined, keepsOrder: boolean): boolean {
  if (sameValue(one, other)) return true;
  if (!type) return false;
  if (isList(type)) {
    const [ones, others] = [itemsOf(one), itemsOf(other)];
    const isSameItem = (a: Value, b: Value = null): boolean => isSame(a, b, name, { type: type.type }, keepsOrder);
    if (keepsOrder) return ones.length === others.length && ones.every((item, at) => isSameItem(item, others[at]));
    const covers = (items: Value[], wanted: Value[]): boolean => {
      const exact = new Set(items);
      return wanted.every((each) => exact.has(each) || items.some((item) => isSameItem(item, each)));
    };
    return covers(ones, others) && covers(others, ones);
  }
  if (isMap(one) && isMap(other) && type.type.startsWith('m2m:')) {
    return [...entriesOf(one), ...entriesOf(other)].every(([member]) =>
      isSame(valueIn(one, member), valueIn(other, member), member, memberType(member, name), keepsOrder),
    );
  }
  const isTime = typeof one === 'string' && typeof other === 'string' && /timestamp$/i.test(type.type);
  return isTime && sameTime(parseTimestamp(one) ?? NaN, parseTimestamp(other) ?? NaN);
}
