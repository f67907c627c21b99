import { BridgeError, quote, type Place } from '../../base/error.js';
import { describeType, isNumeric, type Value, type ValueMap } from '../../base/value.js';
import { Double, type TypedValue } from '../../formats/cbor-double.js';

export type Scalar = string | number | boolean;

/** How one data point is a Property, or an element of one. */
export interface PropertyRule {
  readonly type: 'boolean' | 'integer' | 'number' | 'string';
  /** The names that CSEs give the data point. */
  readonly dataPoint?: readonly string[];
  readonly readOnly?: boolean;
  /** Each string of the Property, with the data point's value. */
  readonly values?: Readonly<Record<string, Scalar>>;
  /** What the Property is if the data point is absent. */
  readonly default?: Scalar;
}

const TYPES: Record<PropertyRule['type'], { readonly words: string; fits(value: Value): boolean }> = {
  boolean: { words: 'a boolean', fits: (value) => typeof value === 'boolean' },
  integer: { words: 'an integer', fits: (value) => typeof value === 'bigint' || Number.isInteger(value) },
  number: { words: 'a number', fits: isNumeric },
  string: { words: 'a string', fits: (value) => typeof value === 'string' },
};

/** An OCF Property that is made of a module class's data points: of one, or for an array of one for each element. */
export class MappedProperty {
  constructor(
    private readonly rules: readonly PropertyRule[],
    private readonly isArray: boolean,
  ) {}

  get isWritable(): boolean {
    return this.rules.every(({ dataPoint, readOnly }) => dataPoint !== undefined && !readOnly);
  }

  /** An example of its number types. */
  get numbers(): TypedValue {
    const examples = this.rules.map(({ type }) => (type === 'number' ? new Double(0) : null));
    return this.isArray ? examples : (examples[0] ?? null);
  }

  /** The names that its data points have in one resource. */
  dataPointsIn(attributes: ValueMap): string[] {
    return this.rules.flatMap((rule) => nameIn(attributes, rule) ?? []);
  }

  /** Undefined if a part of it is missing, or has a value that the Property cannot have. */
  read(attributes: ValueMap): Value | undefined {
    const values = this.rules.map((rule) => {
      const name = nameIn(attributes, rule);
      return name === undefined ? rule.default : toProperty(attributes[name] ?? null, rule);
    });
    if (!values.every((value) => value !== undefined)) return undefined;
    return this.isArray ? values : values[0];
  }

  /** The data points for a new value, under the names that they have in `attributes`. It throws to refuse. */
  write(value: Value, attributes: ValueMap, place: Place): [string, Value][] {
    const items = this.isArray ? value : [value];
    if (!Array.isArray(items) || items.length !== this.rules.length)
      throw new BridgeError('malformed', `must be a list of ${this.rules.length} items`, place);
    return this.rules.map((rule, index) => [
      nameIn(attributes, rule) ?? rule.dataPoint?.[0] ?? '',
      toDataPoint(items[index] ?? null, rule, place),
    ]);
  }
}

function nameIn(attributes: ValueMap, { dataPoint }: PropertyRule): string | undefined {
  return dataPoint?.find((name) => Object.hasOwn(attributes, name));
}

function toProperty(value: Value, { type, values }: PropertyRule): Value | undefined {
  if (values) return Object.keys(values).find((key) => values[key] === value);
  // oneM2M's relative humidity is a float, and OCF's an integer.
  const fitted = type === 'integer' && typeof value === 'number' ? Math.round(value) : value;
  return TYPES[type].fits(fitted) ? fitted : undefined;
}

function toDataPoint(value: Value, { type, values }: PropertyRule, place: Place): Value {
  if (values) {
    const pair = Object.entries(values).find(([key]) => key === value);
    if (pair) return pair[1];
    throw new BridgeError('malformed', `must be one of ${Object.keys(values).map(quote).join(', ')}`, place);
  }
  if (TYPES[type].fits(value)) return value;
  throw new BridgeError(
    'malformed',
    `must be ${TYPES[type].words}, not ${isNumeric(value) ? value : describeType(value)}`,
    place,
  );
}
