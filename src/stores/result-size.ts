import { limitOf, overLimit, type LimitOptions } from '../base/limits.js';

/** The most that one read may take from a durable store. */
export interface Bounds {
  readonly records: number;
  readonly bytes: number;
}

export const UNBOUNDED: Bounds = { records: Infinity, bytes: Infinity };

export function boundsOf(options: LimitOptions): Bounds {
  return { records: limitOf(options, 'records'), bytes: limitOf(options, 'resultBytes') };
}

export function checkSize(records: number, bytes: number, bounds: Bounds): void {
  if (records > bounds.records) throw overLimit('the result', 'records', bounds.records);
  if (bytes > bounds.bytes) throw overLimit('the result', 'resultBytes', bounds.bytes);
}
