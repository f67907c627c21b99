import { BridgeError, quote } from '../../base/error.js';
import type { LimitOptions } from '../../base/limits.js';
import { entriesOf, type ValueMap } from '../../base/value.js';
import { compactPack } from '../../senml/compact.js';
import { bareName, escapeSegment, joinName } from '../../senml/name.js';
import type { NamedRecord, ResolvedRecord, SenmlRecord } from '../../senml/record.js';
import { resolvePack } from '../../senml/resolve.js';
import { valueToRecord } from '../../senml/value.js';
import { parseAddress, pathOf, SHORTCUT } from './address.js';
import { partialRetrieveOf } from './partial-retrieve.js';
import { OP, type RequestPrimitive } from './primitive.js';
import { formatResource, mustBeResource, recordsOf, resourceOfRecords } from './resource.js';

export function fetchRecordsFor(path: string, attributes: readonly string[]): ResolvedRecord[] {
  return attributes.map((name) => ({ n: joinName(path, escapeSegment(name)) }));
}

/** In an UPDATE, null removes an attribute, as `"v": null` removes a Record. */
export function patchRecordsFor(path: string, attributes: ValueMap): ResolvedRecord[] {
  return entriesOf(attributes).map(([name, value]) => {
    const n = joinName(path, escapeSegment(name));
    return value === null ? { n, v: null } : valueToRecord(n, value);
  });
}

/**
 * The Fetch Pack for a partial retrieve in any of its forms.
 *
 * @example
 * toFetchPack({ op: 2, to: 'cse-in/dev1#lbl' }); // [{ n: 'cse-in/dev1/lbl' }]
 */
export function toFetchPack(primitive: RequestPrimitive, { limits }: LimitOptions = {}): SenmlRecord[] {
  const partial = partialRetrieveOf(primitive);
  if (!partial) {
    throw new BridgeError('invalid', 'only a partial retrieve has a Fetch Pack: name attributes by "atrl" or "#"');
  }
  const records = fetchRecordsFor(pathOfTo(partial.request.to), partial.attributes);
  return compactPack(resolvePack(records, { kind: 'fetch', limits }));
}

/**
 * The Patch Pack for an UPDATE.
 *
 * @example
 * toPatchPack({ op: 3, to: 'cse-in/c', pc: { 'm2m:cnt': { mni: null } } }); // [{ n: 'cse-in/c/mni', v: null }]
 */
export function toPatchPack(primitive: RequestPrimitive, { limits }: LimitOptions = {}): SenmlRecord[] {
  const { op } = partialRetrieveOf(primitive)?.request ?? primitive;
  if (op !== OP.update) throw new BridgeError('invalid', 'only an UPDATE has a Patch Pack');
  const { attributes, children } = mustBeResource(primitive.pc);
  if (children.length > 0) throw new BridgeError('invalid', 'an UPDATE cannot hold child resources');
  const records = patchRecordsFor(pathOfTo(primitive.to), attributes);
  if (records.length === 0) {
    throw new BridgeError('invalid', 'the UPDATE names no attribute, and a Patch Pack cannot be empty');
  }
  return compactPack(resolvePack(records, { kind: 'patch', limits }));
}

function pathOfTo(to: string): string {
  const path = pathOf(parseAddress(to).segments);
  if (/^[A-Za-z0-9]/.test(path)) return path;
  const hint = path.startsWith(SHORTCUT) ? ': put the name of the CSEBase, or the CSE-ID, before the rest' : '';
  throw new BridgeError('invalid', `a SenML name starts with a letter or a digit, and ${quote(to)} does not${hint}`);
}

/**
 * The Records of a resource representation, such as `{"m2m:cnt":{…}}`, and of the child resources in it.
 *
 * @example
 * resourceToRecords('c', { 'm2m:cnt': { ty: 3, mni: 10 } }); // [{ n: 'c/ty', v: 3 }, { n: 'c/mni', v: 10 }]
 */
export function resourceToRecords(path: string, content: object): ResolvedRecord[] {
  return recordsOf(bareName(path), mustBeResource(content as ValueMap));
}

/**
 * The reverse of `resourceToRecords`. Give `root` where the Records are a selection that does not show it.
 *
 * @example
 * recordsToResource('c', [{ n: 'c/mni', v: 10 }], 'm2m:cnt'); // { 'm2m:cnt': { mni: 10 } }
 */
export function recordsToResource(path: string, records: readonly NamedRecord[], root?: string): ValueMap {
  const resource = resourceOfRecords(bareName(path), records as ResolvedRecord[]);
  return formatResource({ ...resource, root: root ?? resource.root });
}
