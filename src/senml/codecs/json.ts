import { BridgeError } from '../../base/error.js';
import { isMap, type Value } from '../../base/value.js';
import { parseJsonSequence, stringifyJson } from '../../formats/json.js';
import { decodeText } from '../../formats/text.js';
import { checkPackShape, checkRecordCount, checkRecordShape } from '../fields.js';
import { BASE_FIELDS, type PackKind, type SenmlRecord } from '../record.js';
import { resolvePack } from '../resolve.js';
import type { Codec, PackDecodeOptions } from './codec.js';
import { fromDraft, isDraftPack } from './draft.js';

/** RFC 8428, section 5. Several packs, as a log has one on each line, are read as one. */
export const json: Codec = {
  decode(input, options) {
    const documents = parseJsonSequence(decodeText(input, options.charset), options);
    if (documents.length === 1) return recordsOf(documents[0], options);
    let count = 0;
    return documents.flatMap((document, index) =>
      inPack(index + 1, () => {
        const pack = recordsOf(document, options);
        checkRecordCount((count += pack.length), 'the input', options);
        return withoutBaseFields(pack, options);
      }),
    );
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

/** Base fields end with their pack, and SenML has no way to say so within one. So they are applied here. */
function withoutBaseFields(pack: SenmlRecord[], options: PackDecodeOptions): SenmlRecord[] {
  if (!pack.some((record) => Object.keys(record).some((field) => BASE_FIELDS.has(field)))) return pack;
  // Relative times stay relative, and whoever resolves the result refuses what its dialect does not allow.
  return resolvePack(pack, { limits: options.limits, kind: options.kind ?? kindOf(pack), dialect: 'lwm2m', now: 0 });
}

function kindOf(pack: readonly SenmlRecord[]): PackKind {
  if (pack.some(({ v }) => v === null)) return 'patch';
  const hasContent = ({ v, vs, vb, vd, vlo, s, bv, bs }: SenmlRecord): boolean =>
    (v ?? vs ?? vb ?? vd ?? vlo ?? s ?? bv ?? bs) !== undefined;
  return pack.some(hasContent) ? 'pack' : 'fetch';
}

function inPack<T>(position: number, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    if (!(cause instanceof BridgeError)) throw cause;
    throw new BridgeError(cause.kind, `pack ${position}: ${cause.message}`, { cause });
  }
}
