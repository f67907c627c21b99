import { BridgeError } from '../../base/error.js';
import { isMap, type Value } from '../../base/value.js';
import { parseJsonSequence, stringifyJson } from '../../formats/json.js';
import { decodeText } from '../../formats/text.js';
import { checkPackShape, checkRecordShape } from '../fields.js';
import type { SenmlRecord } from '../record.js';
import type { Codec, PackDecodeOptions } from './codec.js';
import { fromDraft, isDraftPack } from './draft.js';
import { joinPacks } from './sequence.js';

/** RFC 8428, section 5. Several packs, as a log has one on each line, are read as one. */
export const json: Codec = {
  decode(input, options) {
    const documents = parseJsonSequence(decodeText(input, options.charset), options);
    return joinPacks(documents, (document) => recordsOf(document, options), options);
  },

  encode: (pack) => Buffer.from(stringifyJson(pack as SenmlRecord[])),
};

function recordsOf(document: Value | undefined, options: PackDecodeOptions): SenmlRecord[] {
  if (isDraftPack(document)) {
    checkPackShape(document.e, options);
    return fromDraft(document);
  }
  if (isMap(document) && (document.n ?? document.bn) !== undefined) {
    throw new BridgeError('invalid', 'a pack must be an array of records, not an object: put [ ] around the record');
  }
  checkPackShape(document, options);
  document.forEach((item, index) => checkRecordShape(item, index + 1));
  return document as SenmlRecord[];
}
