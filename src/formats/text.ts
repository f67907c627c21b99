import { isUtf8 } from 'node:buffer';
import { BridgeError, quote } from '../base/error.js';
import { asBuffer } from '../base/value.js';
import { iconv } from './on-demand.js';

/** A tab, a line end or a printable ASCII character, as hex. No CBOR array or map starts with one. */
const ASCII = '(09|0a|0d|[2-7].)';

/** How a Unicode text that starts with a byte-order mark or an ASCII character begins, as hex. */
const SIGNATURES = [
  [/^efbbbf/, 'utf-8'],
  [new RegExp(`^(fffe|${ASCII}00)0000`), 'utf-32le'],
  [new RegExp(`^0000(feff|00${ASCII})`), 'utf-32be'],
  [new RegExp(`^(fffe|${ASCII}00)`), 'utf-16le'],
  [new RegExp(`^(feff|00${ASCII})`), 'utf-16be'],
] as const;

/** White space comes before it in ASCII, and the brackets that JSON starts with after it. */
const LESS_THAN = 0x3c;
const GZIP = Buffer.of(0x1f, 0x8b);
const XML_ENCODING = /^\s*<\?xml[^>]*?\sencoding\s*=\s*["']([^"']+)["']/;

/** The encoding that the first bytes themselves show, if any. */
export function unicodeSignature(bytes: Uint8Array): string | undefined {
  const first = bytes[0] ?? 0;
  if (first > 0 && first < 0x80 && bytes[1] !== 0) return undefined;
  const start = asBuffer(bytes).toString('hex', 0, 4);
  return SIGNATURES.find(([pattern]) => pattern.test(start))?.[1];
}

/**
 * Decodes text however it was saved. The bytes' own signature wins, then `charset`, then an XML declaration
 * (RFC 7303, section 3). Anything else must be UTF-8: a code page is never guessed.
 */
export function decodeText(input: Uint8Array | string, charset?: string): string {
  if (typeof input === 'string') return input.replace(/^\uFEFF/, '');
  const bytes = asBuffer(input);
  const encoding = unicodeSignature(bytes) ?? legacyEncoding(bytes, charset) ?? 'utf-8';
  const text = encoding === 'utf-8' ? decodeUtf8(bytes) : decodeOther(bytes, encoding);
  return text.startsWith('\uFEFF') ? text.slice(1) : text;
}

function legacyEncoding(bytes: Buffer, charset: string | undefined): string | undefined {
  const declared = charset ?? declaredEncoding(bytes);
  // Text with no signature is not UTF-16, whatever a declaration left over from before it was saved again says.
  if (declared === undefined || /^utf-?(8|16|32)/i.test(declared)) return undefined;
  // Windows labels its superset of Latin-1 as Latin-1, and every browser reads it so.
  return /^(iso-?8859-1|latin-?1)$/i.test(declared) ? 'windows-1252' : declared;
}

function declaredEncoding(bytes: Buffer): string | undefined {
  const mayBeXml = bytes[0] !== undefined && bytes[0] <= LESS_THAN;
  return mayBeXml ? XML_ENCODING.exec(bytes.toString('latin1', 0, 200))?.[1] : undefined;
}

function decodeUtf8(bytes: Buffer): string {
  const text = bytes.toString('utf8');
  if (!text.includes('\uFFFD') || isUtf8(bytes)) return text;
  if (bytes.subarray(0, GZIP.length).equals(GZIP))
    throw new BridgeError('malformed', 'the input is compressed with gzip');
  const line = text.slice(0, text.indexOf('\uFFFD')).split('\n').length;
  throw new BridgeError(
    'malformed',
    `line ${line} is not valid UTF-8: save the text as UTF-8, or declare its encoding`,
  );
}

function decodeOther(bytes: Buffer, encoding: string): string {
  const label = quote(encoding);
  if (!iconv().encodingExists(encoding)) throw new BridgeError('unsupported-type', `unknown text encoding ${label}`);
  const text = iconv().decode(bytes, encoding, { stripBOM: false });
  const damaged = encoding.startsWith('utf-') ? bytes.length % 2 !== 0 : text.includes('\uFFFD');
  if (damaged) throw new BridgeError('malformed', `the text is not valid in its encoding, ${label}`);
  return text;
}

/** Replaces lone surrogates, which JSON can escape and UTF-8 cannot hold. */
export function wellFormed(text: string): string {
  return text.replace(/\p{Surrogate}/gu, '\uFFFD');
}
