import { entriesOf, isBytes, isMap, type Value, type ValueMap } from '../../base/value.js';
import { canonicalBase64url, fromBase64url } from '../../senml/base64.js';

/**
 * JSON shows bytes as base64. This turns such text back into bytes, wherever `current` has bytes.
 *
 * @example
 * withBytes({ key: 'AQI=', name: 'AQI=' }, { key: Buffer.of(0), name: '' }); // { key: <01 02>, name: 'AQI=' }
 */
export function withBytes(rep: ValueMap, current: ValueMap): ValueMap {
  const currentOf = (property: string): Value | undefined =>
    Object.hasOwn(current, property) ? current[property] : undefined;
  return Object.fromEntries(
    entriesOf(rep).map(([property, value]) => [property, restored(value, currentOf(property))]),
  );
}

function restored(value: Value, current: Value | undefined): Value {
  if (isMap(value) && isMap(current)) return withBytes(value, current);
  if (Array.isArray(value) && Array.isArray(current))
    return value.map((item, index) => restored(item, current[index] ?? current[0]));
  const data = typeof value === 'string' && isBytes(current) ? canonicalBase64url(value) : undefined;
  return data === undefined ? value : fromBase64url(data);
}
