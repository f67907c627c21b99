import { parseJson, stringifyJson, type Json } from './json.js';

/** A resolved Record. Fields that the page does not know are kept, as a Patch Record replaces its target whole. */
export interface SenmlRecord {
  n: string;
  u?: string;
  t?: number;
  v?: number | bigint;
  s?: number | bigint;
  vs?: string;
  vb?: boolean;
  vd?: string;
  vlo?: string;
  ct?: string;
  [field: string]: Json | undefined;
}

export type Kind = 'number' | 'sum' | 'string' | 'link' | 'boolean' | 'list' | 'object' | 'JSON' | 'bytes';

/** The value of bytes is their hex. */
export interface Decoded {
  readonly kind: Kind;
  readonly value: Json;
}

const JSON_NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i;
const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

/** The only base field that the bridge writes is the name. */
export function parsePack(text: string): SenmlRecord[] {
  let base = '';
  return (parseJson(text) as (Partial<SenmlRecord> & { bn?: string })[]).map(({ bn = base, n = '', ...rest }) => {
    base = bn;
    return { n: bn + n, ...rest };
  });
}

export function decode({ v, s, vs, vb, vd, vlo, ct }: SenmlRecord): Decoded {
  if (v !== undefined) return { kind: 'number', value: v };
  if (vs !== undefined) return { kind: 'string', value: vs };
  if (vb !== undefined) return { kind: 'boolean', value: vb };
  if (vlo !== undefined) return { kind: 'link', value: vlo };
  if (vd === undefined) return { kind: 'sum', value: s ?? null };
  const bytes = Uint8Array.from(atob(vd.replaceAll('-', '+').replaceAll('_', '/')), (char) => char.charCodeAt(0));
  try {
    if (/^(50|application\/json)\s*(;|$)/i.test(ct ?? '')) {
      const value = parseJson(new TextDecoder('utf-8', { fatal: true }).decode(bytes));
      return { kind: kindOfJson(value), value };
    }
  } catch {
    // Data that is not what its `ct` says stays bytes.
  }
  return { kind: 'bytes', value: Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join(' ') };
}

function kindOfJson(value: Json): Kind {
  if (Array.isArray(value)) return 'list';
  return typeof value === 'object' && value !== null ? 'object' : 'JSON';
}

/** A value as the user reads and edits it. */
export function textOf({ kind, value }: Decoded): string {
  if (typeof value === 'string' && kind !== 'JSON') return value;
  const line = stringifyJson(value);
  return line.length > 60 ? stringifyJson(value, 2) : line;
}

/** The Record with another value of the same kind. It throws if the text is not one. */
export function withValue(record: SenmlRecord, text: string): SenmlRecord {
  const { kind } = decode(record);
  switch (kind) {
    case 'string':
      return { ...record, vs: text };
    case 'link':
      return { ...record, vlo: text };
    case 'boolean':
      return { ...record, vb: text === 'true' };
    case 'number':
    case 'sum':
      return { ...record, [kind === 'sum' ? 's' : 'v']: parseNumber(text.trim()) };
    case 'bytes': {
      const hex = text.replace(/\s/g, '');
      if (!/^([\da-f]{2})*$/i.test(hex)) throw new Error('Enter two hex digits for each byte.');
      return { ...record, vd: toBase64url((hex.match(/../g) ?? []).map((byte) => parseInt(byte, 16))) };
    }
    default: {
      const value = parseJson(text);
      if (kind !== 'JSON' && kindOfJson(value) !== kind) throw new Error(`Enter a JSON ${kind}.`);
      return { ...record, vd: toBase64url(new TextEncoder().encode(stringifyJson(value))) };
    }
  }
}

function parseNumber(text: string): Json {
  if (!JSON_NUMBER.test(text)) throw new Error('Enter a number, such as 22.5.');
  return parseJson(text);
}

function toBase64url(bytes: Iterable<number>): string {
  const base64 = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''));
  return base64.replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
}

/** Where a Record lies on a plot. oneM2M's content is mostly text, so `"22.5"` counts. */
export function magnitudeOf({ v, s, vs, vb }: SenmlRecord): number | undefined {
  const magnitude = Number(v ?? vb ?? (vs !== undefined && DECIMAL.test(vs.trim()) ? vs : s));
  return Number.isFinite(magnitude) ? magnitude : undefined;
}

export function timeOf({ t = 0 }: SenmlRecord): string {
  return new Date(t * 1000).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'medium' });
}

export function groupBy(
  records: readonly SenmlRecord[],
  keyOf: (record: SenmlRecord) => string,
): Map<string, SenmlRecord[]> {
  const groups = new Map<string, SenmlRecord[]>();
  for (const record of records) {
    const key = keyOf(record);
    if (!groups.get(key)?.push(record)) groups.set(key, [record]);
  }
  return groups;
}
