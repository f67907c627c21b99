import { randomUUID } from 'node:crypto';
import { BridgeError, messageOf } from '../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../base/limits.js';
import { asBuffer, exactInteger, isBytes, type Value, type ValueMap } from '../base/value.js';

// Node 20's JSON has no access to a number's digits. The rare integer that a double cannot hold travels through it as
// a string behind this mark, so every other text keeps the speed and the exact rules of the built-in parser.
const MARK = randomUUID();
const MARKED_INTEGER = new RegExp(`"${MARK}(-?\\d+)"`, 'g');
const ESCAPE_QUOTE_OR_NUMBER = /\\.|"|-?\d[\d.eE+-]*/g;

/** Parses JSON, keeping 64-bit integers exact. */
export function parseJson(text: string, options: LimitOptions = {}): Value {
  let value: Value;
  try {
    value = JSON.parse(text) as Value;
  } catch (cause) {
    throw new BridgeError('malformed', `not valid JSON: ${explain(text, messageOf(cause))}`, { cause });
  }
  return inspect(value, 0, limitOf(options, 'nesting')) ? parseExactly(text) : value;
}

/** Enforces the nesting limit, and tells whether a number may have been rounded. */
function inspect(value: Value | undefined, depth: number, limit: number): boolean {
  if (typeof value === 'number') return Math.abs(value) > Number.MAX_SAFE_INTEGER;
  if (typeof value !== 'object' || value === null) return false;
  if (depth >= limit) throw overLimit('the JSON', 'nesting', limit);
  let rounded = false;
  if (Array.isArray(value)) {
    for (const item of value) if (inspect(item, depth + 1, limit)) rounded = true;
  } else {
    const map = value as ValueMap;
    for (const key in map) if (inspect(map[key], depth + 1, limit)) rounded = true;
  }
  return rounded;
}

function parseExactly(text: string): Value {
  // One pattern for a whole string would overflow the stack on a string with many escapes.
  let inString = false;
  const marked = text.replace(ESCAPE_QUOTE_OR_NUMBER, (token) => {
    if (token === '"') inString = !inString;
    return !inString && /^-?\d{16,20}$/.test(token) ? `"${MARK}${token}"` : token;
  });
  return JSON.parse(marked, (key, value: unknown) => {
    if (value === Infinity || value === -Infinity) {
      throw new BridgeError('malformed', 'the number is too large for a double', { field: key });
    }
    return typeof value === 'string' && value.startsWith(MARK) ? exactInteger(BigInt(value.slice(MARK.length))) : value;
  }) as Value;
}

function explain(text: string, message: string): string {
  if (text.trim() === '') return 'the text is empty';
  return message.replace(/\s+/g, ' ').replace(/(?: in JSON)? at position (\d+).*/, (_, position: string) => {
    const before = text.slice(0, Number(position));
    return ` at line ${before.split('\n').length}, column ${before.length - before.lastIndexOf('\n')}`;
  });
}

/** Writes JSON, with 64-bit integers exact and bytes as base64. */
export function stringifyJson(value: Value, indent?: number): string {
  if (isPlainJson(value)) return JSON.stringify(value, undefined, indent);
  return JSON.stringify(value, markSpecial, indent).replace(MARKED_INTEGER, '$1');
}

function markSpecial(this: Record<string, unknown>, key: string, value: unknown): unknown {
  // By now `value` is what a Buffer's toJSON made of it.
  const original = this[key];
  if (isBytes(original)) return asBuffer(original).toString('base64');
  if (typeof value === 'bigint') return `${MARK}${value.toString()}`;
  return value;
}

/** Whether the built-in JSON functions carry a value there and back. */
function isPlainJson(value: Value | undefined): boolean {
  if (typeof value !== 'object' || value === null) return typeof value !== 'bigint';
  if (Array.isArray(value)) return value.every(isPlainJson);
  if (isBytes(value)) return false;
  for (const key in value) if (!isPlainJson(value[key])) return false;
  return true;
}
