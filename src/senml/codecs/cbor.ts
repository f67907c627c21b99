import { BridgeError } from '../../base/error.js';
import { describeType, entriesOf, isBytes, setEntry, type Value } from '../../base/value.js';
import { cborToValue, decodeCborItem, decodeCborSequence, encodeCbor, type CborItem } from '../../formats/cbor.js';
import { toBytes } from '../../formats/format.js';
import { fromBase64url, toBase64url } from '../base64.js';
import { checkPackShape } from '../fields.js';
import { FIELDS, type SenmlRecord } from '../record.js';
import type { Codec } from './codec.js';
import { joinPacks } from './sequence.js';

/** Keyed by digits, as a label that was written in eight bytes arrives as a bigint. */
const FIELD_BY_LABEL = new Map([...FIELDS].map(([field, { label }]) => [label?.toString(), field]));
// No field has this label, and some writers give it to the base sum. Ignoring it would make every sum wrong.
FIELD_BY_LABEL.set('-16', 'bs');

/** RFC 8428, section 6. */
export const cbor: Codec = {
  decode(input, options) {
    const recordsOf = (document: CborItem): SenmlRecord[] => {
      if (document instanceof Map && (document.has(0) || document.has(-2)))
        throw new BridgeError('invalid', 'a pack must be an array of records, not a map: put the record in an array');
      checkPackShape(document, options);
      return (document as CborItem[]).map((item, index) => decodeRecord(item, index + 1));
    };
    const bytes = toBytes(input);
    const documents = options.isFile ? decodeCborSequence(bytes, options) : [decodeCborItem(bytes, options)];
    return joinPacks(documents, recordsOf, options);
  },

  encode: (pack) => encodeCbor(pack.map(encodeRecord)),
};

function decodeRecord(item: CborItem, position: number): SenmlRecord {
  if (!(item instanceof Map)) {
    throw new BridgeError('invalid', `must be a map, not ${describeType(item)}`, { record: position });
  }
  const record: SenmlRecord = {};
  for (const [key, content] of item) {
    const field = typeof key === 'string' ? key : (FIELD_BY_LABEL.get(String(key)) ?? String(key));
    const fault = (reason: string): BridgeError => new BridgeError('invalid', reason, { record: position, field });
    const label = FIELDS.get(field)?.label;
    if (key === field && label !== undefined) throw fault(`CBOR labels this field with the integer ${label}`);
    if (field === 'bs' && record.bs !== undefined) throw fault('occurs twice, under the labels -6 and -16');

    const value = cborToValue(content);
    if (field !== 'vd') setEntry<Value | undefined>(record, field, value);
    else if (isBytes(value)) record.vd = toBase64url(value);
    else throw fault(`must be a byte string, not ${describeType(value)}`);
  }
  return record;
}

function encodeRecord(record: SenmlRecord): CborItem {
  return new Map(
    entriesOf(record).map(([field, value]) => [
      FIELDS.get(field)?.label ?? field,
      field === 'vd' && typeof value === 'string' ? fromBase64url(value) : value,
    ]),
  );
}
