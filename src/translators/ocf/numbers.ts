import { entriesOf, isMap, isNumeric, type Value, type ValueMap } from '../../base/value.js';
import { Double, isTypedMap, type TypedMap, type TypedValue } from '../../formats/cbor-double.js';

/** Properties that OCF's data models define as `number`, and whose values are often whole. */
const DOUBLES = new Set([
  'alt',
  'atmosphericPressure',
  'csc',
  'current',
  'energy',
  'frequency',
  'hue',
  'illuminance',
  'latitude',
  'longitude',
  'measurement',
  'power',
  'temperature',
  'voltage',
  'weight',
]);
/** Properties that describe a resource's value, and so have its number type (`oic.r.baseresource`). */
const OF_THE_VALUE = new Set(['range', 'step', 'precision']);

/**
 * A representation with the number types that a device expects: IoTivity-lite refuses 22 for a double, ignores 7.0 for
 * an integer, and crashes on an array that has both. Each number takes the type that it has in `example`, an earlier
 * representation of the resource, or else that of OCF's data models. A fraction is always a float.
 *
 * @example
 * encodeCbor(withNumberTypes({ temperature: 22, count: 7 })); // 22.0 and 7
 */
export function withNumberTypes(rep: ValueMap, example?: TypedMap): TypedMap {
  const holdsDouble = Object.keys(rep).some((property) => DOUBLES.has(property));
  return Object.fromEntries(
    entriesOf(rep).map(([property, value]) => {
      const isDouble = DOUBLES.has(property) || (holdsDouble && OF_THE_VALUE.has(property));
      return [property, typed(value, propertyOf(example, property), isDouble)];
    }),
  );
}

/** Whether OCF's data models let a Property have a fraction. */
export function isModelledAsDouble(property: string): boolean {
  return DOUBLES.has(property);
}

/** Whether a Property, such as `range`, describes the Resource's value. */
export function isAboutTheValue(property: string): boolean {
  return OF_THE_VALUE.has(property);
}

/** Whether `value` has a fraction in a place where `example` has an integer, which no number type can put right. */
export function hasFractionForInteger(value: Value | undefined, example: TypedValue | undefined): boolean {
  if (Array.isArray(value)) return value.some((item, i) => hasFractionForInteger(item, itemOf(example, i)));
  if (isMap(value))
    return entriesOf(value).some(([key, item]) => hasFractionForInteger(item, propertyOf(example, key)));
  return isFraction(value) && isNumeric(example);
}

function typed(value: Value, example: TypedValue | undefined, byDefault: boolean): TypedValue {
  if (isMap(value)) return withNumberTypes(value, isTypedMap(example) ? example : undefined);
  if (isNumeric(value)) return isFraction(value) || wantsDouble(example, byDefault) ? new Double(Number(value)) : value;
  if (!Array.isArray(value)) return value;
  const isDouble = value.some(isFraction) || wantsDouble(itemOf(example, 0), byDefault);
  return value.map((item, i) => typed(item, isNumeric(item) ? undefined : itemOf(example, i), isDouble));
}

function wantsDouble(example: TypedValue | undefined, byDefault: boolean): boolean {
  return example instanceof Double || (byDefault && !isNumeric(example));
}

/** Past 2^53 a `number` is written as a float too: a `Value` holds such an integer as a `bigint`. */
function isFraction(value: Value | undefined): boolean {
  return typeof value === 'number' && !Number.isSafeInteger(value);
}

function propertyOf(example: TypedValue | undefined, property: string): TypedValue | undefined {
  return isTypedMap(example) && Object.hasOwn(example, property) ? example[property] : undefined;
}

/** The items of an array are alike, so the first stands in for those that the example lacks. */
function itemOf(example: TypedValue | undefined, index: number): TypedValue | undefined {
  return Array.isArray(example) ? (example[index] ?? example[0]) : undefined;
}

/** The number types of a representation that came in CBOR, as an example for `withNumberTypes`. */
export function numberTypesIn(rep: TypedMap): TypedMap {
  return numbersIn(rep, (leaf) => leaf instanceof Double || typeof leaf === 'number');
}

/** The same with only its floats, where a whole number may be an integer or not. */
export function floatsIn(rep: TypedMap): TypedMap {
  return numbersIn(rep, (leaf) => leaf instanceof Double);
}

/** The parts of a representation that lead to the wanted numbers. */
function numbersIn(rep: TypedMap, isWanted: (leaf: unknown) => boolean): TypedMap {
  const prune = (value: TypedValue | undefined): TypedValue => {
    if (Array.isArray(value)) {
      const items = value.map(prune);
      return items.some((item) => item !== null) ? items : null;
    }
    if (!isTypedMap(value)) return isWanted(value) ? (value ?? null) : null;
    const kept = numbersIn(value, isWanted);
    return Object.keys(kept).length > 0 ? kept : null;
  };
  const entries = Object.entries(rep).map(([property, value]) => [property, prune(value)] as const);
  return Object.fromEntries(entries.filter(([, value]) => value !== null));
}
