import { exactInteger } from '../base/value.js';

// Numbers and booleans as XML Schema writes them, which oneM2M's query strings follow. Each returns undefined for a
// text that is not of its type.

export function parseInteger(text: string): number | bigint | undefined {
  return /^\s*[+-]?\d{1,20}\s*$/.test(text) ? exactInteger(BigInt(text)) : undefined;
}

export function parseNumber(text: string): number | bigint | undefined {
  if (!/^\s*[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?\s*$/.test(text)) return undefined;
  return parseInteger(text) ?? (Number.isFinite(Number(text)) ? Number(text) : undefined);
}

export function parseBoolean(text: string): boolean | undefined {
  const word = text.trim();
  return word === 'true' || word === '1' ? true : word === 'false' || word === '0' ? false : undefined;
}

/** The items of a list that is separated by white space. */
export function parseList(text: string): string[] {
  return text.split(/\s+/).filter((item) => item !== '');
}
