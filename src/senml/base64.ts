import { asBuffer } from '../base/value.js';

export function toBase64url(bytes: Uint8Array): string {
  return asBuffer(bytes).toString('base64url');
}

export function fromBase64url(text: string): Buffer {
  return Buffer.from(text, 'base64url');
}

/** The form that RFC 8428 prescribes for base64 in either alphabet, padded or not. Undefined for any other text. */
export function canonicalBase64url(text: string): string | undefined {
  const data = /^([\w+/-]*)={0,2}$/.exec(text)?.[1];
  if (data === undefined || data.length % 4 === 1) return undefined;
  const isPadded = data.length < text.length;
  return isPadded && text.length % 4 !== 0 ? undefined : toBase64url(fromBase64url(data));
}
