import { BridgeError, quote } from '../../base/error.js';
import { entriesOf, isBytes, setEntry, type Value } from '../../base/value.js';
import { stringifyJson } from '../../formats/json.js';
import { parseBoolean, parseNumber } from '../../formats/lexical.js';
import { decodeText } from '../../formats/text.js';
import { localName, parseXml, prefixOf, writeXml, xmlElement, type XmlElement } from '../../formats/xml.js';
import { toBase64url } from '../base64.js';
import { checkPackShape } from '../fields.js';
import { FIELDS, type FieldType, type SenmlRecord } from '../record.js';
import type { Codec } from './codec.js';
import { fromDraft } from './draft.js';

const NAMESPACE = 'urn:ietf:params:xml:ns:senml';

/** RFC 8428, section 7. Unknown fields are read as strings, as XML gives them no type. */
export const xml: Codec = {
  decode(input, options) {
    const root = parseXml(decodeText(input, options.charset), options);
    const entries = root.children.filter(({ name }) => localName(name) === 'e');
    if (localName(root.name) === 'senml' && entries.length > 0) {
      checkPackShape(entries, options);
      return fromDraft({ ...fieldsOf(root), e: entries.map(fieldsOf) });
    }
    if (localName(root.name) !== 'sensml') {
      throw new BridgeError('invalid', `the root element must be "sensml", not ${quote(root.name)}`);
    }
    checkPackShape(root.children, options);
    const isRecord = ({ name }: XmlElement): boolean => localName(name) === 'senml';
    ignore({ ...root, children: root.children.filter((element) => !isRecord(element)) });
    return root.children.filter(isRecord).map((element, index) => decodeRecord(element, index + 1));
  },

  encode(pack) {
    const attributes = new Map([['xmlns', NAMESPACE]]);
    return Buffer.from(writeXml(xmlElement('sensml', { attributes, children: pack.map(encodeRecord) })));
  },
};

function decodeRecord(element: XmlElement, position: number): SenmlRecord {
  const { children, text } = element;
  if (text.trim() !== '' || children.some((child) => FIELDS.has(localName(child.name)))) {
    throw new BridgeError('invalid', 'must be a "senml" element with attributes only', { record: position });
  }
  for (const child of children) ignore(child, position);
  const record: SenmlRecord = {};
  for (const [field, content] of Object.entries(fieldsOf(element))) {
    const type = FIELDS.get(field)?.type ?? 'string';
    const value = parseField(content, type);
    if (value === undefined) {
      const expected = type === 'boolean' ? 'true or false' : 'a number';
      throw new BridgeError('invalid', `must be ${expected}, not ${quote(content)}`, { record: position, field });
    }
    setEntry<Value | undefined>(record, field, value);
  }
  return record;
}

/** Declarations and other namespaces' attributes, such as xsi:type, are no fields. */
function fieldsOf({ name, attributes }: XmlElement): Record<string, string> {
  const fields: Record<string, string> = {};
  for (const [key, content] of attributes) {
    if (key !== 'xmlns' && ['', prefixOf(name)].includes(prefixOf(key))) setEntry(fields, localName(key), content);
  }
  return fields;
}

/** Section 12.3.5: unknown tags and attributes are ignored, unless an attribute's name ends in `_`. */
function ignore({ attributes, children }: XmlElement, record?: number): void {
  const field = [...attributes.keys()].find((name) => name.endsWith('_') && prefixOf(name) !== 'xmlns');
  if (field !== undefined) throw new BridgeError('invalid', 'must be understood, and is not', { record, field });
  for (const child of children) ignore(child, record);
}

function parseField(text: string, type: FieldType): Value | undefined {
  if (type === 'boolean') return parseBoolean(text);
  return type === 'number' || type === 'exact number' ? parseNumber(text) : text;
}

function encodeRecord(record: SenmlRecord, index: number): XmlElement {
  if (record.v === null) {
    throw new BridgeError('not-acceptable', 'XML has no null: a Patch Pack is JSON or CBOR', { record: index + 1 });
  }
  const reserved = Object.keys(record).find((field) => field === 'xmlns' || field.includes(':'));
  if (reserved !== undefined) {
    const place = { record: index + 1, field: reserved };
    throw new BridgeError('not-acceptable', 'XML would read this label as a namespace: ask for JSON or CBOR', place);
  }
  const attributes = new Map(entriesOf(record).map(([field, value]) => [field, attributeText(value)]));
  return xmlElement('senml', { attributes });
}

function attributeText(value: Value): string {
  if (typeof value === 'string') return value;
  return isBytes(value) ? toBase64url(value) : stringifyJson(value);
}
