import { randomUUID } from 'node:crypto';
import { BridgeError } from '../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../base/limits.js';
import { asBuffer, exactInteger, isBytes, type Value, type ValueMap } from '../base/value.js';
import { syntaxError } from './json-syntax.js';

// Node 20's JSON has no access to a number's digits. The rare integer that a double cannot hold travels through it as
// a string behind this mark, so every other text keeps the speed and the exact rules of the built-in parser.
const MARK = randomUUID();
const MARKED_INTEGER = new RegExp(`"${MARK}(-?\\d+)"`, 'g');
const ESCAPE_QUOTE_OR_NUMBER = /\\.|"|-?\d[\d.eE+-]*/g;

/** Parses JSON, keeping 64-bit integers exact. */
export function parseJson(text: string, options: LimitOptions = {}): Value {
  const value = tryParse(text, options);
  if (value === undefined) throw syntaxError(text);
  return value;
}

/** Parses one document, or several lists or objects in a row, such as one on each line. */
export function parseJsonSequence(text: string, options: LimitOptions = {}): Value[] {
  const whole = tryParse(text, options);
  if (whole !== undefined) return [whole];
  const limit = limitOf(options, 'records');
  const documents = [];
  let start = 0;
  for (const end of documentEnds(text)) {
    const document = tryParse(text.slice(start, end), options);
    if (document === undefined) throw syntaxError(text, start, end);
    if (documents.push(document) > limit) throw overLimit('the input', 'records', limit);
    start = end;
  }
  if (documents.length === 0 || text.slice(start).trim() !== '') throw syntaxError(text, start);
  return documents;
}

/** The offset after each bracket that closes the outermost one. */
function* documentEnds(text: string): Generator<number> {
  let inString = false;
  let depth = 0;
  for (const { 0: token, index } of text.matchAll(/\\.|["[\]{}]/g)) {
    if (token === '"') inString = !inString;
    else if (inString) continue;
    else if (token === '[' || token === '{') depth++;
    else if (--depth <= 0) yield index + token.length;
  }
}

function tryParse(text: string, options: LimitOptions): Value | undefined {
  let value: Value;
  try {
    value = JSON.parse(text) as Value;
  } catch {
    return undefined;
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
