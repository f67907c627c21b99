import type { LimitOptions } from '../base/limits.js';
import { isMap } from '../base/value.js';
import { cborToValue, decodeCborSequence } from '../formats/cbor.js';
import { detectFormat } from '../formats/format.js';
import { parseJsonSequence } from '../formats/json.js';
import { decodeText } from '../formats/text.js';
import { localName, parseXml } from '../formats/xml.js';
import { isDraftPack } from '../senml/codecs/draft.js';

/** Whether a document is SenML, a list of OCF representations, or else perhaps oneM2M content. */
export function documentKind(bytes: Buffer, options: LimitOptions): 'senml' | 'batch' | 'other' {
  const format = detectFormat(bytes);
  if (format === 'xml')
    return /^sens?ml$/.test(localName(parseXml(decodeText(bytes), options).name)) ? 'senml' : 'other';
  const document =
    format === 'cbor' ? decodeCborSequence(bytes, options)[0] : parseJsonSequence(decodeText(bytes), options)[0];
  if (!Array.isArray(document)) return isDraftPack(document) || isRecord(document) ? 'senml' : 'other';
  const [first] = document;
  const item = first instanceof Map ? cborToValue(first) : first;
  return isMap(item) && (item.href ?? item.rep) !== undefined && !isRecord(item) ? 'batch' : 'senml';
}

/** A Record may have a field of any name, but it also has one of SenML's own. */
function isRecord(item: unknown): boolean {
  return isMap(item) && (item.n ?? item.bn ?? item[0] ?? item[-2]) !== undefined;
}
