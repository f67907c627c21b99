import type { LimitOptions } from '../base/limits.js';
import { isMap } from '../base/value.js';
import { cborToValue, decodeCborItem, type CborItem } from '../formats/cbor.js';
import { detectFormat } from '../formats/format.js';
import { parseJson } from '../formats/json.js';
import { decodeText } from '../formats/text.js';
import { localName, parseXml } from '../formats/xml.js';

/** Whether a document is a list of OCF representations, rather than a SenML pack or oneM2M content. */
export function isBatch(bytes: Buffer, options: LimitOptions): boolean {
  const format = detectFormat(bytes);
  if (format === 'xml' || !isList(bytes, options)) return false;
  const [first] = (
    format === 'cbor' ? decodeCborItem(bytes, options) : parseJson(decodeText(bytes), options)
  ) as CborItem[];
  const item = first instanceof Map ? cborToValue(first) : first;
  // A Record may have a field of any name, but it also has one of SenML's own.
  return (
    isMap(item) && (item.href ?? item.rep) !== undefined && (item.n ?? item.bn ?? item[0] ?? item[-2]) === undefined
  );
}

/** Whether a document is a SenML pack or a batch. oneM2M content is never a list. */
export function isList(bytes: Buffer, options: LimitOptions): boolean {
  switch (detectFormat(bytes)) {
    case 'cbor':
      return Array.isArray(decodeCborItem(bytes, options));
    case 'json':
      return decodeText(bytes).trimStart().startsWith('[');
    case 'xml':
      return localName(parseXml(decodeText(bytes), options).name) === 'sensml';
  }
}
