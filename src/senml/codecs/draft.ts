import { BridgeError } from '../../base/error.js';
import { describeType, entriesOf, isMap, type Value, type ValueMap } from '../../base/value.js';
import { parseBoolean, parseNumber } from '../../formats/lexical.js';
import { checkRecordShape } from '../fields.js';
import { FIELDS, type SenmlRecord } from '../record.js';

// Before RFC 8428, and in LwM2M 1.0, a pack was one object with the base fields, and its entries in the list `e`.

export interface DraftPack extends ValueMap {
  e: Value[];
}

/** An entry's `bv` is a boolean value, and not a base value. */
const RENAMED = new Map([
  ['sv', 'vs'],
  ['bv', 'vb'],
  ['ov', 'vlo'],
]);

export function isDraftPack(document: unknown): document is DraftPack {
  return isMap(document) && Array.isArray(document.e);
}

/** The same pack as RFC 8428 writes it. The drafts' version says nothing of that form, and is left out. */
export function fromDraft({ e: entries, ver, ...base }: DraftPack): SenmlRecord[] {
  return entries.map((entry, index) => {
    checkRecordShape(entry, index + 1);
    return recordOf(index === 0 ? { ...base, ...entry } : entry, index + 1);
  });
}

function recordOf(entry: ValueMap, position: number): SenmlRecord {
  const fields = entriesOf(entry).map(([written, content]) => {
    const field = RENAMED.get(written) ?? written;
    const fault = (reason: string): BridgeError =>
      new BridgeError('invalid', reason, { record: position, field: written });
    if (field !== written && entry[field] !== undefined) throw fault(`a record has one value, and also has "${field}"`);
    const value = typeof content === 'string' ? typed(content, field) : content;
    if (written === 'bv' && typeof value !== 'boolean')
      throw fault(`beside "e" it must be a boolean, not ${describeType(value)}`);
    return [field, value] as const;
  });
  return Object.fromEntries(fields);
}

/** Writers of this form often put numbers and booleans in quotes, and its XML has nothing else. */
function typed(text: string, field: string): Value {
  const type = FIELDS.get(field)?.type;
  if (type === 'boolean') return parseBoolean(text) ?? text;
  return type === 'number' || type === 'exact number' ? (parseNumber(text) ?? text) : text;
}
