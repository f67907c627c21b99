import { BridgeError, quote } from '../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../base/limits.js';
import { describeType, isMap, isNumeric, type Value } from '../base/value.js';
import { canonicalBase64url } from './base64.js';
import { FIELDS, type SenmlRecord } from './record.js';

/** Checks that a decoded document is an array of a permitted length. */
export function checkPackShape<T>(document: T, options: LimitOptions): asserts document is T & unknown[] {
  if (!Array.isArray(document)) {
    throw new BridgeError('invalid', `a pack must be an array of records, not ${describeType(document)}`);
  }
  checkRecordCount(document.length, 'the pack', options);
}

export function checkRecordCount(count: number, subject: string, options: LimitOptions): void {
  const limit = limitOf(options, 'records');
  if (count > limit) throw overLimit(subject, 'records', limit);
}

export function checkRecordShape(item: unknown, position: number): asserts item is SenmlRecord {
  if (isMap(item)) return;
  throw new BridgeError('invalid', `must be an object, not ${describeType(item)}`, { record: position });
}

/** Checks the type of each registered field. Returns the record, or a copy where a field was not in its normal form. */
export function checkFields(item: unknown, position: number): SenmlRecord {
  checkRecordShape(item, position);
  let record = item;
  for (const field in item) {
    const value = item[field];
    const normal = value === undefined ? value : normalField(field, value, position);
    if (normal !== value) record = { ...record, [field]: normal };
  }
  return record;
}

/** A Record that lacks a name or a value may have it under a label of another dialect, which is then the real cause. */
export function unknownFieldsHint(record: SenmlRecord): string {
  const unknown = Object.keys(record).filter((field) => !FIELDS.has(field));
  return unknown.length === 0 ? '' : `; RFC 8428 has no field ${unknown.slice(0, 3).map(quote).join(' or ')}`;
}

function normalField(field: string, value: Value, record: number): Value {
  const type = FIELDS.get(field)?.type;
  switch (type) {
    case undefined:
      return value;
    case 'string':
      if (typeof value === 'string') return value;
      break;
    case 'boolean':
      if (typeof value === 'boolean') return value;
      break;
    case 'exact number':
      if (isNumeric(value) || (value === null && field === 'v')) return value;
      break;
    case 'number':
      if (isNumeric(value)) return Number(value);
      break;
    case 'bytes': {
      const data = typeof value === 'string' ? canonicalBase64url(value) : undefined;
      if (data !== undefined) return data;
      throw new BridgeError('invalid', 'must be a base64url string', { record, field });
    }
  }
  const expected = type === 'exact number' ? 'number' : type;
  const found = typeof value === 'number' && !Number.isFinite(value) ? String(value) : describeType(value);
  throw new BridgeError('invalid', `must be a ${expected}, not ${found}`, { record, field });
}
