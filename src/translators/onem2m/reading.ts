import { listOf } from '../../base/collections.js';
import { BridgeError, isKind } from '../../base/error.js';
import {
  entriesOf,
  isBytes,
  isMap,
  isNumeric,
  sameValue,
  someLeaf,
  type Value,
  type ValueMap,
} from '../../base/value.js';
import { parseJson, stringifyJson } from '../../formats/json.js';
import { wellFormed } from '../../formats/text.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { FIRST_ABSOLUTE_TIME } from '../../senml/time.js';
import { recordToValue, valueToRecord } from '../../senml/value.js';
import { formatTimestamp, parseTimestamp } from './timestamp.js';

// A reading is an instance with a plain `con`. Its labels keep what a CSE may refuse, drop or turn into text:
//
//   senml:v   senml:t=1700000000.5   senml:u=Cel   senml:m=28333333   senml:h=472222   senml:d=19675
//
// The first is the field that `con` stands for. The last three are the minute, hour and day since the epoch, by which a
// CSE finds a reading whenever it arrived. These labels are stored on CSEs, so their form must stay.

const PREFIX = 'senml:';
/** `json` is a list or an object, and `s` a sum that has no value beside it. */
const TYPES = ['v', 'vs', 'vb', 'vd', 'vlo', 'json', 's'] as const;
type ValueType = (typeof TYPES)[number];

const PERIODS = [
  ['m', 60],
  ['h', 3600],
  ['d', 86_400],
] as const;
/** So many labels go into one query. */
const MOST_PERIODS = 70;
/** Marks a reading that was dated this much after its arrival, so that no query has to name all periods to come. */
const AHEAD = { label: `${PREFIX}ahead`, seconds: 60 };
/** CSEs limit the length of a label. */
const LONGEST_COPY = 64;

/** The attributes of the instance for a timed Record. */
export function instanceFor(record: ResolvedRecord & { t: number }): ValueMap {
  const { n, t, u, s, v, vs, vb, vd, vlo, ...others } = record;
  const value = recordToValue(record);
  const isJson =
    typeof value === 'object' &&
    value !== null &&
    !someLeaf(value, isBytes) &&
    sameValue(valueToRecord(n, value), { n, vd, ct: others.ct });
  const type = isJson ? 'json' : (TYPES.find((field) => record[field] !== undefined && field !== 'json') ?? 's');
  if (isJson) delete others.ct;
  if (someLeaf(others, isBytes))
    throw new BridgeError('invalid', 'a CSE cannot keep bytes in a field other than "vd"', { name: n, time: t });

  // A CSE may read a large integer as a double.
  const given = isJson ? value : (v ?? vs ?? vb ?? vd ?? vlo ?? s);
  const con = typeof given === 'bigint' ? String(given) : given;
  const fields = {
    t,
    u,
    s: type === 's' ? undefined : s,
    con: typeof con === 'string' && isFragile(con) ? con : undefined,
    more: entriesOf(others).length > 0 ? stringifyJson(others) : undefined,
  };
  const labels = [
    type,
    ...entriesOf(fields).map(([name, each]) => `${name}=${encodeURIComponent(wellFormed(asText(each)))}`),
    ...PERIODS.map(([name, seconds]) => `${name}=${Math.floor(t / seconds)}`),
  ].map((label) => PREFIX + label);
  if (t > Date.now() / 1000 + AHEAD.seconds) labels.push(AHEAD.label);
  return { con, dgt: formatTimestamp(t), lbl: labels };
}

/** The Record that `instanceFor` made an instance from, or undefined for an instance of anyone else's. */
export function readingIn(n: string, { con = '', lbl }: ValueMap): ResolvedRecord | undefined {
  const labels = new Map<string, string>();
  for (const label of listOf(lbl ?? [])) {
    const [, name, text = ''] = /^senml:(\w+)(?:=(.*))?$/.exec(asText(label)) ?? [];
    if (name !== undefined) labels.set(label === PREFIX + name ? `is ${name}` : name, text);
  }
  const [type, t] = [TYPES.find((each) => labels.has(`is ${each}`)), Number(labels.get('t'))];
  if (type === undefined || !(t >= FIRST_ABSOLUTE_TIME && t < Infinity)) return undefined;
  try {
    const [u, s, more, exact] = ['u', 's', 'more', 'con']
      .map((name) => labels.get(name))
      .map((text) => text && decodeURIComponent(text));
    const [sum, others, content] = [s && parseJson(s), more && parseJson(more), contentAs(type, n, exact ?? con)];
    if (!content || (sum !== undefined && !isNumeric(sum)) || (others !== undefined && !isMap(others)))
      return undefined;
    return { ...others, n, ...(u !== undefined && { u }), t, ...content, ...(sum !== undefined && { s: sum }) };
  } catch (error) {
    if (error instanceof URIError || isKind(error, 'malformed')) return undefined;
    throw error;
  }
}

/** The time of an instance in its history. SenML would take one before July 1978 as relative, so that counts as none. */
export function timeOfInstance(attributes: ValueMap): number | undefined {
  const stamps = [attributes.dgt, attributes.ct].map((text) =>
    typeof text === 'string' ? parseTimestamp(text) : undefined,
  );
  return readingIn('', attributes)?.t ?? stamps.find((time = 0) => time >= FIRST_ABSOLUTE_TIME);
}

/** Labels of which each reading in a range has one, or undefined if the range is too long for that. */
export function labelsWithin({
  from = -Infinity,
  to = Infinity,
}: {
  from?: number;
  to?: number;
}): string[] | undefined {
  const now = Date.now() / 1000;
  // The clock of the replica that wrote a reading may be ahead of this one's.
  const end = Math.min(to, now + 2 * AHEAD.seconds);
  for (const [name, seconds] of PERIODS) {
    const first = Math.floor(from / seconds);
    const length = Math.max(Math.floor(end / seconds) - first + 1, 0);
    if (length > MOST_PERIODS) continue;
    const labels = Array.from({ length }, (_, index) => `${PREFIX}${name}=${first + index}`);
    return to > now ? [...labels, AHEAD.label] : labels;
  }
  return undefined;
}

/** A value as a CSE that takes only text gets it. */
export function asText(value: Value): string {
  return typeof value === 'string' ? value : stringifyJson(value);
}

/** Whether a short text would change on a CSE that reads it as a number or as JSON, as `007` would. */
function isFragile(text: string): boolean {
  if (text.length > LONGEST_COPY) return false;
  if (/^-?\d+$/.test(text)) return String(Number(text)) !== text;
  try {
    return /^[[{]/.test(text) && JSON.stringify(JSON.parse(text)) !== text;
  } catch {
    return false;
  }
}

/** Some CSEs give every `con` as text, and one parses text that looks like JSON. */
function contentAs(type: ValueType, n: string, con: Value): ValueMap | undefined {
  if (type === 'vs' || type === 'vlo') return { [type]: asText(con) };
  if (type === 'vd') return /^[\w-]*$/.test(asText(con)) ? { vd: asText(con) } : undefined;
  const value = typeof con === 'string' ? parseJson(con) : con;
  if (type === 'json') return valueToRecord(n, value);
  return (type === 'vb' ? typeof value === 'boolean' : isNumeric(value)) ? { [type]: value } : undefined;
}
