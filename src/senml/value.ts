import { isKind } from '../base/error.js';
import type { LimitOptions } from '../base/limits.js';
import { isBytes, isNumeric, setEntry, someLeaf, type Value, type ValueMap } from '../base/value.js';
import { decodeCbor, encodeCbor } from '../formats/cbor.js';
import { parseJson, stringifyJson } from '../formats/json.js';
import { decodeText } from '../formats/text.js';
import { fromBase64url, toBase64url } from './base64.js';
import { attributeOf, unescapeSegment } from './name.js';
import type { ResolvedRecord, SenmlFields, SenmlRecord } from './record.js';

/** CoAP content formats, which RFC 9193 uses for `ct`. */
const JSON_FORMAT = '50';
const CBOR_FORMAT = '60';

/**
 * An attribute or property as a Record. Types are never guessed. A list, an object or null is JSON in `vd`
 * (RFC 9193), or CBOR if there are bytes inside it.
 *
 * @example
 * valueToRecord('d/mni', 10); // { n: 'd/mni', v: 10 }
 * valueToRecord('d/lbl', ['a']); // { n: 'd/lbl', vd: 'WyJhIl0', ct: '50' }
 */
export function valueToRecord(n: string, given: Value | object): ResolvedRecord {
  const value = given as Value;
  if (isNumeric(value)) return { n, v: value };
  if (typeof value === 'string') return { n, vs: value };
  if (typeof value === 'boolean') return { n, vb: value };
  if (isBytes(value)) return { n, vd: toBase64url(value) };
  if (someLeaf(value, isBytes)) return { n, vd: toBase64url(encodeCbor(value)), ct: CBOR_FORMAT };
  return { n, vd: toBase64url(Buffer.from(stringifyJson(value))), ct: JSON_FORMAT };
}

/**
 * The reverse of `valueToRecord`. Data that is not what its `ct` says stays bytes, and a lone sum is the value.
 *
 * @example
 * recordToValue({ n: 'd/lbl', vd: 'WyJhIl0', ct: '50' }); // ['a']
 */
export function recordToValue(record: SenmlRecord | SenmlFields, options?: LimitOptions): Value {
  if (record.vd === undefined) return record.v ?? record.vs ?? record.vb ?? record.vlo ?? record.s ?? null;
  const bytes = fromBase64url(record.vd);
  const format = record.ct?.split(';')[0]?.trim().toLowerCase();
  try {
    if (format === JSON_FORMAT || format === 'application/json') return parseJson(decodeText(bytes), options);
    if (format === CBOR_FORMAT || format === 'application/cbor') return decodeCbor(bytes, options);
  } catch (error) {
    if (!isKind(error, 'malformed')) throw error;
  }
  return bytes;
}

/** The attributes or properties in a resource's own Records. Of several Records of one name, the latest counts. */
export function attributesOf(records: readonly ResolvedRecord[]): ValueMap {
  const attributes: ValueMap = {};
  for (const record of records.toSorted((a, b) => (a.t ?? 0) - (b.t ?? 0))) {
    setEntry<Value | undefined>(attributes, unescapeSegment(attributeOf(record.n)), recordToValue(record));
  }
  return attributes;
}
