import { listOf } from '../../base/collections.js';
import { BridgeError, quote } from '../../base/error.js';
import { memoized } from '../../base/memo.js';
import { entriesOf, setEntry, type Value, type ValueMap } from '../../base/value.js';
import { cut } from '../../formats/request-target.js';
import { isShortName, shortNameHint } from './attribute-table.js';
import { OP, type RequestPrimitive } from './primitive.js';
import { isSpecialized } from './resource-type.js';

/** A partial retrieve (TS-0004, clause 7.3.3.6), whichever form it came in. */
export interface PartialRetrieve {
  /** The RETRIEVE of the whole resource. */
  readonly request: RequestPrimitive;
  /** The short names to keep, each once. */
  readonly attributes: readonly string[];
}

const ATTRIBUTE_LIST_KEYS = ['m2m:atrl', 'atrl'];
/** The parameters that the RETRIEVE of the whole resource does not take over. */
const REPLACED_KEYS = ['op', 'to', 'pc', 'ty'];

export function hasAttributeList(content: ValueMap | undefined): boolean {
  return ATTRIBUTE_LIST_KEYS.some((key) => content?.[key] !== undefined);
}

/** The names in an attribute list, which clients separate by spaces, `+` or commas. */
export function attributeNames(list: Value | undefined): string[] {
  return namesIn(textOf(list)).slice();
}

function textOf(list: Value | undefined): string {
  const items = listOf(list ?? []);
  if (items.every((item) => typeof item === 'string')) return items.join(' ');
  throw new BridgeError('malformed', 'must be a list of attribute names', { field: 'atrl' });
}

const namesIn = memoized((text): readonly string[] => text.match(/[^\s+,]+/g) ?? []);
const distinctNamesIn = memoized((text): readonly string[] => [...new Set(namesIn(text))]);

/** Recognises a partial retrieve, and refuses an attribute list on any other operation. */
export function partialRetrieveOf(primitive: RequestPrimitive): PartialRetrieve | undefined {
  const { pc = {} } = primitive;
  const [to, fragment] = cut(primitive.to, '#');
  if (fragment === undefined && !hasAttributeList(pc)) return undefined;

  // The specification's own example of a partial retrieve has the `op` of a CREATE.
  const isRetrieve =
    primitive.op === OP.create || primitive.op === OP.notify ? isOnlyList(pc) : primitive.op === OP.retrieve;
  // Mobius would take DELETE with an attribute list for the deletion of the whole resource.
  if (!isRetrieve) throw new BridgeError('malformed', 'only a RETRIEVE can name attributes by "atrl" or "#"');

  const lists = ATTRIBUTE_LIST_KEYS.reduce((text, key) => `${text} ${textOf(pc[key])}`, fragment ?? '');
  const attributes = distinctNamesIn(lists).slice();
  if (attributes.length === 0) throw new BridgeError('malformed', 'the attribute list is empty');
  const request: RequestPrimitive = { op: OP.retrieve, to };
  for (const key in primitive)
    if (primitive[key] !== undefined && !REPLACED_KEYS.includes(key)) setEntry(request, key, primitive[key]);
  return { request, attributes };
}

function isOnlyList(content: ValueMap): boolean {
  return hasAttributeList(content) && entriesOf(content).every(([key]) => ATTRIBUTE_LIST_KEYS.includes(key));
}

/** Refuses a name that is no short name, unless one of the resources has it or may have attributes of its own. */
export function checkAttributeNames(
  attributes: readonly string[],
  resources: readonly { readonly ty: number; readonly attributes: ValueMap }[],
): void {
  if (resources.some(({ ty }) => isSpecialized(ty))) return;
  const unknown = attributes.find(
    (name) => !isShortName(name) && !resources.some((each) => Object.hasOwn(each.attributes, name)),
  );
  if (unknown !== undefined)
    throw new BridgeError('malformed', `${quote(unknown)} is not an attribute${shortNameHint(unknown)}`);
}
