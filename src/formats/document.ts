import { BridgeError } from '../base/error.js';
import type { Value } from '../base/value.js';
import { decodeCbor, encodeCbor } from './cbor.js';
import { detectFormat, toBytes, type DecodeOptions, type Format } from './format.js';
import { parseJson, stringifyJson } from './json.js';
import { decodeText } from './text.js';
import { parseXml, writeXml, type XmlElement } from './xml.js';

// JSON and CBOR share a data model. Each protocol that has an XML form brings its own mapping.

export function decodeDocument(
  input: Uint8Array | string,
  options: DecodeOptions,
  fromXml: (root: XmlElement) => Value = noXml,
): Value {
  const format = options.format ?? detectFormat(input);
  if (format === 'cbor') return decodeCbor(toBytes(input), options);
  const text = decodeText(input, options.charset);
  return format === 'json' ? parseJson(text, options) : fromXml(parseXml(text, options));
}

export function encodeDocument<T extends Value>(
  document: T,
  format: Format,
  toXml: (document: T) => XmlElement = noXml,
): Buffer {
  if (format === 'cbor') return encodeCbor(document);
  return Buffer.from(format === 'json' ? stringifyJson(document) : writeXml(toXml(document)));
}

function noXml(): never {
  throw new BridgeError('unsupported-type', 'this content is JSON or CBOR, and has no XML form');
}
