import { BridgeError, quote } from '../base/error.js';
import { asBuffer } from '../base/value.js';
import { cut } from '../formats/request-target.js';
import { decodeText, unicodeSignature } from '../formats/text.js';
import type { HttpRequest } from './onem2m/http-binding.js';

// HTTP requests as people write them down: the version is optional, and lines may end in any way.

const REQUEST_LINE = /^([A-Z]+)[ \t]+(\S+)(?:[ \t]+HTTP\/[\d.]+)?$/;
const LINE_END = /\r{0,2}\n|\r/;
const BYTE_ORDER_MARK = '\uFEFF';

/** The request in a text, or undefined if that does not start with a request line. */
export function parseHttpText(bytes: Buffer): HttpRequest | undefined {
  // Latin-1 keeps each byte of a body, which may be CBOR or declare an encoding of its own.
  const isUnicode = unicodeSignature(bytes) !== undefined;
  const text = isUnicode ? decodeText(bytes) : bytes.toString('latin1');
  if (!/^\s*[A-Z]+[ \t]/.test(text)) return undefined;
  const [head, body] = splitHead(text.trimStart());
  const [requestLine = '', ...fields] = isUnicode ? head : head.map((line) => decodeText(Buffer.from(line, 'latin1')));
  const [, method, target] = REQUEST_LINE.exec(requestLine.trim()) ?? [];
  if (method === undefined || target === undefined) return undefined;

  const request = { method, target, headers: Object.fromEntries(fields.map(parseField)) };
  if (body.trim() === '') return request;
  // The mark overrides whatever encoding the body declared before the text was saved as Unicode.
  return { ...request, body: isUnicode ? Buffer.from(BYTE_ORDER_MARK + body) : Buffer.from(body, 'latin1') };
}

/** The lines before the first blank one, and the text after that. */
function splitHead(text: string): [head: string[], body: string] {
  const head = [];
  let rest = text;
  for (;;) {
    const end = LINE_END.exec(rest);
    const line = rest.slice(0, end?.index);
    rest = end ? rest.slice(end.index + end[0].length) : '';
    if (line.trim() === '') return [head, rest];
    head.push(line);
  }
}

function parseField(line: string): [name: string, value: string] {
  const [name, value] = cut(line.trim(), ':');
  if (value !== undefined && /^[\w-]+$/.test(name.trim())) return [name.trim(), value.trim()];
  throw new BridgeError('malformed', `${quote(line)} is not a header: a blank line must come before the body`);
}

export function formatHttpText({ method, target, headers, body }: HttpRequest): string {
  const lines = [`${method} ${target} HTTP/1.1`];
  for (const [name, value] of Object.entries(headers)) lines.push(`${name}: ${value}`);
  lines.push('');
  if (body) lines.push(asBuffer(body).toString());
  return lines.join('\n');
}
