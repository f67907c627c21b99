import { concat, listOf } from '../../base/collections.js';
import { BridgeError, quote } from '../../base/error.js';
import { entriesOf, isInteger, type Value, type ValueMap } from '../../base/value.js';
import { percentDecode, percentEncode, type RequestTarget } from '../../formats/request-target.js';
import { wellFormed } from '../../formats/text.js';
import { isShortName, type AttributeType } from './attribute-table.js';
import { parseTyped, typeFault } from './attribute-value.js';
import type { AttributeFilter, FilterCriteria, RequestPrimitive } from './primitive.js';

/** One row of TS-0009's table 6.2.2.2-1. A `list` joins its items with `+`; a `repeated` one repeats its name. */
interface Field extends AttributeType {
  readonly name: string;
  readonly isFilter: boolean;
}

const TEXT = { type: 'string' };
const NUMBER = { type: 'nonNegInteger' };
const FLAG = { type: 'boolean' };
const WORDS = { type: 'string', list: true };
const NUMBERS = { type: 'nonNegInteger', list: true };

const parameters = (type: AttributeType, ...names: string[]): Field[] =>
  names.map((name) => ({ ...type, name, isFilter: false }));
const filters = (type: AttributeType, ...names: string[]): Field[] =>
  names.map((name) => ({ ...type, name, isFilter: true }));

/** The attribute conditions, which write each attribute's own name behind a prefix. */
const CONDITION_PREFIXES = new Map([
  ['catr', 'c.'],
  ['patr', 'p.'],
  ['atr', ''],
]);

/** In the table's order, which is the order in which they are written. The last two rows are later releases'. */
const FIELDS = new Map(
  [
    ...parameters(NUMBER, 'rt'),
    ...parameters({ type: 'absRelTimestamp' }, 'rp'),
    ...parameters(NUMBER, 'rcn'),
    ...parameters(FLAG, 'da'),
    ...filters(TEXT, 'crb', 'cra', 'ms', 'us'),
    ...filters(NUMBER, 'sts', 'stb'),
    ...filters(TEXT, 'exb', 'exa'),
    ...filters(WORDS, 'lbl'),
    ...filters(NUMBERS, 'ty'),
    ...filters(NUMBER, 'sza', 'szb'),
    ...filters(WORDS, 'cty'),
    ...filters(NUMBER, 'lim'),
    ...filters(TEXT, 'atr', 'catr', 'patr'),
    ...filters(NUMBER, 'fu'),
    ...filters({ type: 'string', repeated: true }, 'smf'),
    ...filters(NUMBER, 'fo', 'cfs'),
    ...filters(TEXT, 'cfq'),
    ...filters(NUMBER, 'lvl', 'ofst'),
    ...parameters(NUMBER, 'drt'),
    ...parameters(WORDS, 'rids', 'tids', 'ltids'),
    ...parameters(FLAG, 'tqi', 'asi', 'auri', 'sqi'),
    ...[...filters(TEXT, 'lbq', 'arp', 'aq', 'geom'), ...filters(NUMBER, 'gmty', 'gsf')],
    ...[...filters(WORDS, 'clbl', 'palb'), ...filters(NUMBERS, 'chty', 'pty')],
  ].map((field) => [field.name, field]),
);

/** Whether oneM2M gives a name in a query string a meaning: as a parameter, or as a condition on an attribute. */
export function isQueryName(name: string): boolean {
  return FIELDS.has(name) || isShortName(name.replace(/^[cp]\./, ''));
}

/** The items of a primitive's query string, apart from `atrl`. */
export function queryOf(request: RequestPrimitive): string[] {
  if (!request.fc && !Object.keys(request).some((name) => FIELDS.has(name))) return [];
  const unknown = entriesOf(request.fc ?? {}).find(([name]) => !FIELDS.get(name)?.isFilter);
  if (unknown)
    throw new BridgeError('malformed', 'is no filter condition that a query string can carry', { field: unknown[0] });
  const items = [];
  for (const field of FIELDS.values()) {
    const value = valueOf(field, request);
    if (value !== undefined && value !== null) items.push(itemsOf(field, listOf(value)));
  }
  return concat(items);
}

function valueOf({ name, isFilter }: Field, request: RequestPrimitive): Value | undefined {
  if (isFilter) return request.fc?.[name];
  return name === 'rt' ? request.rt?.rtv : request[name];
}

function itemsOf({ name, list, repeated }: Field, values: Value[]): string[] {
  if (CONDITION_PREFIXES.has(name)) return (values as AttributeFilter[]).map((each) => conditionItem(name, each));
  const texts = values.map((value) => encodeValue(name, value));
  if (list) return texts.length > 0 ? [`${name}=${texts.join('+')}`] : [];
  if (texts.length > 1 && !repeated) throw new BridgeError('malformed', 'may have only one value', { field: name });
  return texts.map((text) => `${name}=${text}`);
}

function conditionItem(field: string, { nm, val }: AttributeFilter): string {
  const key = `${CONDITION_PREFIXES.get(field) ?? ''}${nm}`;
  if (key === 'atrl' || FIELDS.has(key)) {
    throw new BridgeError('malformed', `a query string would read a condition on ${quote(nm)} as a parameter`, {
      field,
    });
  }
  return `${percentEncode(key)}=${encodeValue(field, val)}`;
}

function encodeValue(field: string, value: Value): string {
  if (typeof value === 'object') throw new BridgeError('malformed', 'must be text, a number or a boolean', { field });
  // The specification's example encodes every reserved character of a semantic filter.
  if (field === 'smf') return encodeURIComponent(wellFormed(String(value)));
  return percentEncode(String(value)).replaceAll('%2F', '/');
}

/** The primitive parameters in a query string that has no `atrl`. Any other name is a condition on that attribute. */
export function parametersOf(query: RequestTarget['query']): Partial<RequestPrimitive> {
  const request: ValueMap = {};
  const fc: FilterCriteria = {};
  for (const [key, text] of query) {
    const name = percentDecode(key);
    const field = CONDITION_PREFIXES.has(name) ? undefined : FIELDS.get(name);
    if (field) addField(field.isFilter ? fc : request, field, text);
    else addCondition(fc, name, decodeText(text));
  }
  if (isInteger(request.rt)) request.rt = { rtv: request.rt };
  return Object.keys(fc).length > 0 ? { ...request, fc } : request;
}

function addField(into: ValueMap, field: Field, text: string): void {
  const { name, type } = field;
  // `+` separates the items of any list, and so does a space in a list of numbers.
  const items = field.list
    ? text.split(type === 'string' ? '+' : /\+|%20|%2B|,/i).filter((item) => item !== '')
    : [text];
  const values = items.map((item) => {
    const value = parseTyped(decodeText(item), { type });
    const fault = typeFault(value, { type });
    if (fault) throw new BridgeError('malformed', `the query parameter ${quote(`${name}=${item}`)} ${fault}`);
    return value;
  });
  if (field.list ?? field.repeated) {
    const all = (into[name] ??= []) as Value[];
    for (const value of values) all.push(value);
  } else if ((into[name] ??= values[0]) !== values[0]) {
    throw new BridgeError('malformed', `the query parameter ${quote(name)} may occur only once`);
  }
}

function addCondition(fc: FilterCriteria, name: string, val: string): void {
  const [kind, prefix] = [...CONDITION_PREFIXES].find(([, each]) => name.startsWith(each)) ?? ['atr', ''];
  ((fc[kind] ??= []) as AttributeFilter[]).push({ nm: name.slice(prefix.length), val });
}

/** Outside a list, `+` is the space that form encoders write it for. */
function decodeText(text: string): string {
  return percentDecode(text.replaceAll('+', ' '));
}
