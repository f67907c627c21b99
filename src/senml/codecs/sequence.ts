import { BridgeError } from '../../base/error.js';
import { checkRecordCount } from '../fields.js';
import { BASE_FIELDS, type PackKind, type SenmlRecord } from '../record.js';
import { resolvePack } from '../resolve.js';
import type { PackDecodeOptions } from './codec.js';

/** The Records of one document, or of several in a row as one pack. A log of a device's messages has them so. */
export function joinPacks<D>(
  documents: readonly D[],
  recordsOf: (document: D) => SenmlRecord[],
  options: PackDecodeOptions,
): SenmlRecord[] {
  if (documents.length === 1) return recordsOf(documents[0] as D);
  let count = 0;
  return documents.flatMap((document, index) =>
    inPack(index + 1, () => {
      const pack = recordsOf(document);
      checkRecordCount((count += pack.length), 'the input', options);
      return withoutBaseFields(pack, options);
    }),
  );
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
