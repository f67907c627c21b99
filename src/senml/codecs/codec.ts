import type { DecodeOptions } from '../../formats/format.js';
import type { SenmlRecord } from '../record.js';

/** One representation of SenML. */
export interface Codec {
  /** Returns one object for each Record, with JSON's labels and types. `resolvePack` checks the fields. */
  decode(input: Uint8Array | string, options: DecodeOptions): SenmlRecord[];
  encode(pack: readonly SenmlRecord[]): Buffer;
}
