import { detectFormat, type Format } from '../../formats/format.js';
import type { Pack, SenmlRecord } from '../record.js';
import { cbor } from './cbor.js';
import type { Codec, PackDecodeOptions } from './codec.js';
import { json } from './json.js';
import { xml } from './xml.js';

const CODECS: Record<Format, Codec> = { json, cbor, xml };

/**
 * Reads a pack of any kind as it is written. `resolvePack` validates it.
 *
 * @example
 * decodePack('<sensml><senml bn="d/" n="a" v="1"/></sensml>'); // [{ bn: 'd/', n: 'a', v: 1 }]
 */
export function decodePack(input: Uint8Array | string, options: PackDecodeOptions = {}): SenmlRecord[] {
  return CODECS[options.format ?? detectFormat(input)].decode(input, options);
}

/**
 * Writes a pack as it is given, and does not validate it.
 *
 * @example
 * encodePack([{ n: 'a', v: 1 }], 'cbor').toString('hex'); // '81a20061610201'
 */
export function encodePack(pack: Pack, format: Format = 'json'): Buffer {
  return CODECS[format].encode(pack as readonly SenmlRecord[]);
}
