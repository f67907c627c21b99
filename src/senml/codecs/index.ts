import { detectFormat, type Format } from '../../formats/format.js';
import type { SenmlRecord } from '../record.js';
import { cbor } from './cbor.js';
import type { Codec, PackDecodeOptions } from './codec.js';
import { json } from './json.js';
import { xml } from './xml.js';

const CODECS: Record<Format, Codec> = { json, cbor, xml };

/** Reads a pack of any kind as it is written. `resolvePack` validates it. */
export function decodePack(input: Uint8Array | string, options: PackDecodeOptions = {}): SenmlRecord[] {
  return CODECS[options.format ?? detectFormat(input)].decode(input, options);
}

export function encodePack(pack: readonly SenmlRecord[], format: Format = 'json'): Buffer {
  return CODECS[format].encode(pack);
}
