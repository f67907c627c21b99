import { h } from './dom.js';

export type Json = null | boolean | number | bigint | string | Json[] | { [key: string]: Json | undefined };

const TOKEN = /("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|(-?\d[\d.eE+-]*)|true|false|null/g;
/** Past this, colour costs more than it helps. */
const LONGEST_COLOURED = 100_000;

/** An integer that a double cannot hold becomes a `bigint`. */
export function parseJson(text: string): Json {
  return JSON.parse(text, (_key, value: unknown, context?: { source: string }) => {
    if (typeof value !== 'number' || Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value;
    if (!Number.isFinite(value)) throw new Error('The number is too large.');
    if (!context) throw new Error('This browser would round a 64-bit integer. Use a newer one.');
    return /^-?\d+$/.test(context.source) ? BigInt(context.source) : value;
  }) as Json;
}

export function stringifyJson(value: Json, indent?: number): string {
  const exact = JSON as JSON & { rawJSON(text: string): unknown };
  return JSON.stringify(
    value,
    (_key, each: unknown) => (typeof each === 'bigint' ? exact.rawJSON(each.toString()) : each),
    indent,
  );
}

/** JSON text as it stands, with its keys, numbers and literals marked. */
export function coloured(text: string): DocumentFragment {
  const fragment = new DocumentFragment();
  let end = 0;
  for (const { 0: token, 1: string, 2: colon, 3: number, index } of text.slice(0, LONGEST_COLOURED).matchAll(TOKEN)) {
    if (string && !colon) continue;
    fragment.append(text.slice(end, index), h('span', { class: colon ? 'key' : number ? 'number' : 'literal' }, token));
    end = index + token.length;
  }
  fragment.append(text.slice(end));
  return fragment;
}
