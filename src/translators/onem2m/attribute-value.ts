import { quote } from '../../base/error.js';
import { describeType, isBytes, isInteger, isMap, isNumeric, type Value } from '../../base/value.js';
import { parseBoolean, parseInteger, parseList, parseNumber } from '../../formats/lexical.js';
import type { AttributeType } from './attribute-table.js';
import { parseTimestamp } from './timestamp.js';

interface SimpleType {
  readonly description: string;
  readonly fits: (value: Value) => boolean;
  /** Reads the type from XML or a query string. */
  readonly parse?: (text: string) => Value | undefined;
}

const integerFrom = (least: number, description: string): SimpleType => ({
  description,
  fits: (value) => isInteger(value) && value >= least,
  parse: parseInteger,
});
const isTimestamp = (value: Value): boolean => typeof value === 'string' && parseTimestamp(value) !== undefined;

const NATURAL = integerFrom(0, 'an integer from 0');
const ANYTHING: SimpleType = { description: 'any value', fits: () => true };
const COMPLEX: SimpleType = { description: 'an object', fits: isMap };
const TEXT: SimpleType = { description: 'a string', fits: (value) => typeof value === 'string' };

const TYPES = new Map<string, SimpleType>(
  Object.entries({
    boolean: { description: 'true or false', fits: (value: Value) => typeof value === 'boolean', parse: parseBoolean },
    integer: integerFrom(-Infinity, 'an integer'),
    positiveInteger: integerFrom(1, 'an integer from 1'),
    nonNegInteger: NATURAL,
    unsignedInt: NATURAL,
    unsignedLong: NATURAL,
    enum: NATURAL,
    float: { description: 'a number', fits: isNumeric, parse: parseNumber },
    timestamp: { description: 'a timestamp such as 20261220T093000', fits: isTimestamp },
    absRelTimestamp: {
      description: 'a timestamp, a duration or a number of milliseconds',
      fits: (value: Value) =>
        isInteger(value) || isTimestamp(value) || (typeof value === 'string' && /^-?P/.test(value)),
      parse: (text: string) => parseInteger(text) ?? text,
    },
    // TS-0004 and ACME disagree on the type of a few attributes, and a CSE may follow either.
    integerOrString: {
      description: 'an integer or a string',
      fits: (value: Value) => isInteger(value) || typeof value === 'string',
      parse: parseInteger,
    },
    base64: { description: 'base64', fits: (value: Value) => typeof value === 'string' || isBytes(value) },
    'm2m:ipAddress': TEXT,
    adict: COMPLEX,
    any: ANYTHING,
    jsonLike: ANYTHING,
    geoJsonCoordinate: ANYTHING,
  }),
);

function simpleType({ type }: AttributeType): SimpleType {
  return TYPES.get(type) ?? (type.includes(':') ? COMPLEX : TEXT);
}

export function isComplex(type: AttributeType): boolean {
  return simpleType(type) === COMPLEX;
}

/** A value from its text in XML or a query string. Text that is not of the type stays text, for `typeFault` to name. */
export function parseTyped(text: string, type: AttributeType): Value {
  const { parse } = simpleType(type);
  const parseItem = (item: string): Value => parse?.(item) ?? item;
  return type.list ? parseList(text).map(parseItem) : parseItem(text);
}

/** Why a value is not of a type, if it is not. */
export function typeFault(value: Value, type: AttributeType): string | undefined {
  const { fits, description } = simpleType(type);
  // A timestamp is a string itself, so "not a string" would be no reason.
  const isText = /timestamp$/i.test(type.type);
  const show = (found: Value): string => {
    if (typeof found === 'string') return isText ? quote(found) : `a string (${quote(found)})`;
    return isNumeric(found) ? String(found) : describeType(found);
  };
  if (!type.list) return fits(value) ? undefined : `must be ${description}, not ${show(value)}`;
  if (!Array.isArray(value)) return `must be a list, not ${show(value)}`;
  const misfit = value.find((item) => !fits(item));
  return misfit === undefined ? undefined : `each item must be ${description}, not ${show(misfit)}`;
}

/** The type of a value that the table does not cover, for reading its successor from text. */
export function typeOfValue(value: Value): AttributeType {
  if (Array.isArray(value)) return { ...typeOfValue(value[0] ?? ''), list: true };
  return { type: isNumeric(value) ? 'float' : typeof value === 'boolean' ? 'boolean' : 'string' };
}
