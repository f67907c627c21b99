import { BridgeError } from '../../base/error.js';
import { describeType, isMap, type ValueMap } from '../../base/value.js';
import type { DecodeOptions, Format } from '../../formats/format.js';
import { decodeDocument, encodeDocument } from '../../formats/document.js';
import { fromXml } from './xml-reader.js';
import { toXml } from './xml-writer.js';

/**
 * Reads a primitive, a resource or any other oneM2M content in JSON, XML or CBOR, into the form that JSON gives it.
 *
 * @example
 * decodeContent('<m2m:cnt><lbl>a b</lbl><mni>10</mni></m2m:cnt>'); // { 'm2m:cnt': { lbl: ['a', 'b'], mni: 10 } }
 */
export function decodeContent(input: Uint8Array | string, options: DecodeOptions = {}): ValueMap {
  const content = decodeDocument(input, options, fromXml);
  if (isMap(content)) return content;
  const hint = Array.isArray(content) ? ' (send a Fetch or Patch Pack as application/senml-etch+json)' : '';
  throw new BridgeError('malformed', `oneM2M content must be an object, not ${describeType(content)}${hint}`);
}

/**
 * Writes oneM2M content. XML needs `content` to have one key, which becomes the root element.
 *
 * @example
 * encodeContent({ 'm2m:cnt': { mni: 10 } }).toString(); // '{"m2m:cnt":{"mni":10}}'
 */
export function encodeContent(content: object, format: Format = 'json'): Buffer {
  return encodeDocument(content as ValueMap, format, toXml);
}
