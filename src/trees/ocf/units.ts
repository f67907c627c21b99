import { isNumeric, someLeaf } from '../../base/value.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import { untyped } from '../../formats/cbor.js';
import { isAboutTheValue, isModelledAsDouble } from '../../translators/ocf/numbers.js';

export const UNITS = 'units';

/**
 * The Properties whose numbers are in a Resource's `units`: its quantity, such as `temperature`, with the range and the
 * step of that. Where the quantity has a name that the bridge does not know, it may be any of the numbers.
 */
export function qualifiedByUnits(rep: TypedMap): string[] {
  if (typeof rep[UNITS] !== 'string') return [];
  const numbers = Object.keys(rep).filter((property) => someLeaf(untyped(rep[property] ?? null), isNumeric));
  if (!numbers.some(isModelledAsDouble)) return numbers;
  return numbers.filter((property) => isModelledAsDouble(property) || isAboutTheValue(property));
}

/** A device takes a value that comes without `units` in its default unit, and not in the one that it shows. */
export function withUnits(values: TypedMap, current: TypedMap): TypedMap {
  const needsUnits = qualifiedByUnits(current).some((property) => Object.hasOwn(values, property));
  return needsUnits ? { ...values, [UNITS]: values[UNITS] ?? current[UNITS] } : values;
}
