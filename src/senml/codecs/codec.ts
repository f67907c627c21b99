import type { DecodeOptions } from '../../formats/format.js';
import type { PackKind, SenmlRecord } from '../record.js';

export interface PackDecodeOptions extends DecodeOptions {
  /** @internal The input is a file, in which CBOR packs may follow each other. A message has one. */
  readonly isFile?: boolean;
  /** It matters only to several packs in a row. Without it, their fields show what they are. */
  readonly kind?: PackKind;
}

/** One representation of SenML. */
export interface Codec {
  /** Returns one object for each Record, with JSON's labels and types. `resolvePack` checks the fields. */
  decode(input: Uint8Array | string, options: PackDecodeOptions): SenmlRecord[];
  encode(pack: readonly SenmlRecord[]): Buffer;
}
