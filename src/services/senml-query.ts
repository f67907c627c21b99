import { BridgeError, quote } from '../base/error.js';
import type { TimeRange } from '../engine/range.js';
import { percentDecode, type RequestTarget } from '../formats/request-target.js';
import { namesAttributes, primitiveOfTarget } from '../translators/onem2m/http-binding.js';
import { partialRetrieveOf } from '../translators/onem2m/partial-retrieve.js';
import { RCN } from '../translators/onem2m/primitive.js';
import { isQueryName } from '../translators/onem2m/query.js';
import { parseTime } from '../translators/onem2m/timestamp.js';

/** What the target of a SenML request asks for, beside its path. */
export interface SenmlParameters {
  readonly depth: number;
  readonly attributes?: readonly string[];
  readonly range: TimeRange;
  /** Readings are only to be checked. */
  readonly isDryRun: boolean;
}

const RANGE = ['from', 'to', 'last'];
const TAKEN = {
  GET: ['lvl', 'rcn', 'atrl', ...RANGE],
  FETCH: RANGE,
  PATCH: [],
  POST: ['dry-run'],
  DELETE: ['from', 'to'],
};
const OWN = new Set(Object.values(TAKEN).flat());
const FLAGS = new Map(Object.entries({ '': true, true: true, false: false }));
const TIME_FILTERS = ['cra', 'crb', 'ms', 'us', 'lim', 'ofst'];

export function namesRange({ query }: RequestTarget): boolean {
  return query.some(([key]) => RANGE.includes(decodedName(key)));
}

/**
 * Refuses, by name, each parameter of the bridge's or of oneM2M's that the operation would not apply. A DELETE refuses
 * any other too, as with a mistyped range it would remove everything.
 */
export function parametersOf(url: RequestTarget, operation: keyof typeof TAKEN): SenmlParameters {
  const taken: readonly string[] = TAKEN[operation];
  const refusal = (name: string): BridgeError => {
    const hint = TIME_FILTERS.includes(name) && taken.includes('from') ? ': select by time with "from" and "to"' : '';
    return new BridgeError('malformed', `a SenML ${operation} does not apply the parameter ${quote(name)}${hint}`);
  };
  const values = new Map<string, string>();
  for (const [key, text] of url.query) {
    const name = decodedName(key);
    if (operation !== 'DELETE' && !OWN.has(name) && !isQueryName(name)) continue;
    if (!taken.includes(name)) throw refusal(name);
    if (name !== 'atrl' && (values.get(name) ?? text) !== text) throw fault(name, 'may occur only once');
    values.set(name, text);
  }

  // A `#rec=` fragment is for the client to apply (RFC 8428, section 9).
  const fragment = url.fragment?.startsWith('rec=') ? undefined : url.fragment;
  const lists = { ...url, fragment, query: url.query.filter(([key]) => decodedName(key) === 'atrl') };
  const partial = namesAttributes(lists) ? partialRetrieveOf(primitiveOfTarget(lists, 'binding')) : undefined;
  if (partial && !taken.includes('atrl')) throw refusal('#');

  const read = <T>(name: string, parse: (text: string) => T | undefined, form: string): T | undefined => {
    const text = values.get(name);
    const value = text === undefined ? undefined : parse(percentDecode(text));
    if (text !== undefined && value === undefined) throw fault(name, `must be ${form}, not ${quote(text)}`);
    return value;
  };
  const count = (name: string): number | undefined => read(name, parseCount, 'an integer from 0');
  const time = (name: string): number | undefined =>
    read(name, parseTime, 'seconds, such as -3600, or a time such as 2026-01-31T12:00:00Z');
  const isDryRun = read('dry-run', (text) => FLAGS.get(text), 'true or false') ?? false;
  return {
    isDryRun,
    depth: depthOf(count('lvl'), count('rcn')),
    attributes: partial?.attributes,
    range: { from: time('from'), to: time('to'), last: count('last') },
  };
}

/** Of oneM2M's Result Contents, Records can stand for a resource's attributes, with or without its children's. */
function depthOf(lvl: number | undefined, rcn: number | undefined): number {
  if (rcn === RCN.attributesAndChildren) return lvl ?? Infinity;
  if (rcn === undefined || rcn === RCN.attributes) return lvl ?? 0;
  throw fault('rcn', 'must be 1 or 4 in a SenML GET');
}

function parseCount(text: string): number | undefined {
  return /^\d+$/.test(text) ? Math.min(Number(text), Number.MAX_SAFE_INTEGER) : undefined;
}

/** A name that cannot be decoded is none that a protocol defines. */
function decodedName(key: string): string {
  return key.replace(/%([0-7][\da-f])/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
}

function fault(name: string, reason: string): BridgeError {
  return new BridgeError('malformed', `the query parameter ${quote(name)} ${reason}`);
}
