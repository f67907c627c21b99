import { parseJson, stringifyJson } from '../../formats/json.js';
import { decodeText } from '../../formats/text.js';
import { checkPackShape, checkRecordShape } from '../fields.js';
import type { SenmlRecord } from '../record.js';
import type { Codec } from './codec.js';

/** RFC 8428, section 5. */
export const json: Codec = {
  decode(input, options) {
    const document = parseJson(decodeText(input, options.charset), options);
    checkPackShape(document, options);
    document.forEach((item, index) => checkRecordShape(item, index + 1));
    return document as SenmlRecord[];
  },

  encode: (pack) => Buffer.from(stringifyJson(pack as SenmlRecord[])),
};
