import { BridgeError } from '../base/error.js';
import type { LimitOptions } from '../base/limits.js';
import { asBuffer } from '../base/value.js';
import { decodeText, unicodeSignature } from './text.js';

export const FORMATS = ['json', 'cbor', 'xml'] as const;
export type Format = (typeof FORMATS)[number];

export interface DecodeOptions extends LimitOptions {
  /** Recognised by content when absent. */
  readonly format?: Format;
  /** The text encoding that a media type declares. */
  readonly charset?: string;
}

/** Recognises a format by content. A CBOR document starts with an array, a map or a tag, as no text does. */
export function detectFormat(input: Uint8Array | string): Format {
  const isUnmarked = typeof input !== 'string' && unicodeSignature(input) === undefined;
  if (isUnmarked && (input[0] ?? 0) >= 0x80) return 'cbor';
  // The first character is ASCII in every legacy encoding, and the text may not have declared its own yet.
  const first = /\S/.exec(isUnmarked ? asBuffer(input).toString('latin1') : decodeText(input))?.[0];
  if (first === undefined) throw new BridgeError('malformed', 'the input is empty');
  return first === '<' ? 'xml' : 'json';
}

export function toBytes(input: Uint8Array | string): Uint8Array {
  return typeof input === 'string' ? Buffer.from(input) : input;
}
