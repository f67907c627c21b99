import { groupBy, listOf } from '../../base/collections.js';
import { BridgeError } from '../../base/error.js';
import { entriesOf, isMap, setEntry, type Value, type ValueMap } from '../../base/value.js';
import { atOnce, grouped, isDue, type Work } from '../../base/work.js';
import { attributeOf, escapeSegment, joinName, resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { attributesOf, valueToRecord } from '../../senml/value.js';
import { FLEX_CONTAINER, typeByRoot, typeByTy } from './resource-type.js';
import { isResourceRoot } from './xml-names.js';

/** A resource representation in its parts. */
export interface Resource {
  /** The root element, such as `m2m:cnt` or `cod:binSh`. */
  readonly root: string;
  readonly attributes: ValueMap;
  /** The child resources that a Result Content of 4 or 8 includes. */
  readonly children: readonly Resource[];
}

/** The resource that some content is, if it is one. */
export function parseResource(content: ValueMap | undefined): Resource | undefined {
  const entries = entriesOf(content ?? {});
  const entry = entries.length === 1 ? entries[0] : undefined;
  return entry && isResourceRoot(entry[0]) && isMap(entry[1]) ? split(entry[0], entry[1]) : undefined;
}

export function mustBeResource(content: ValueMap | undefined): Resource {
  const resource = parseResource(content);
  if (resource) return resource;
  throw new BridgeError('malformed', 'the content must be one resource under its root element, such as {"m2m:cnt":{}}');
}

function split(root: string, body: ValueMap): Resource {
  if (!Object.keys(body).some(isResourceRoot)) return { root, attributes: body, children: [] };
  const attributes: ValueMap = {};
  const children: Resource[] = [];
  for (const [key, value] of entriesOf(body)) {
    const bodies = isResourceRoot(key) ? listOf(value) : [];
    const isChild = (item: Value): item is ValueMap => isMap(item) && typeof item.rn === 'string';
    if (bodies.length > 0 && bodies.every(isChild)) for (const child of bodies) children.push(split(key, child));
    else setEntry<Value | undefined>(attributes, key, value);
  }
  return { root, attributes, children };
}

export function formatResource(resource: Resource): ValueMap {
  return { [resource.root]: bodyOf(resource) };
}

function bodyOf({ attributes, children }: Resource): ValueMap {
  if (children.length === 0) return attributes;
  const groups = [...groupBy(children, ({ root }) => root)].map(([root, each]) => [root, each.map(bodyOf)] as const);
  return { ...attributes, ...Object.fromEntries(groups) };
}

/** A resource's `ty`, which a partial representation shows only by its root element. */
export function tyOf({ root, attributes }: Pick<Resource, 'root' | 'attributes'>): number {
  return typeof attributes.ty === 'number' ? attributes.ty : (typeByRoot(root) ?? FLEX_CONTAINER).ty;
}

export function childPath(path: string, { attributes }: Resource): string {
  return joinName(path, escapeSegment(typeof attributes.rn === 'string' ? attributes.rn : ''));
}

/**
 * A Record for each attribute of a resource and of its children. Where `ty` does not imply the root element, the
 * Record of `ty`, or failing that the first, carries it in the field `root`.
 */
export function recordsOf(path: string, resource: Resource): ResolvedRecord[] {
  return atOnce(flattening(path, resource));
}

/** `recordsOf` as work. It adds to `found`. */
export function* flattening(path: string, resource: Resource, found: ResolvedRecord[] = []): Work<ResolvedRecord[]> {
  const { root, attributes, children } = resource;
  const entries = entriesOf(attributes);
  const records = attributeRecords(path, entries);
  // Searching the Records' names would copy a long path into each, before any limit has refused it.
  const carrier = records[entries.findIndex(([name]) => name === 'ty')] ?? records[0];
  if (carrier && typeByTy(attributes.ty)?.root !== root) carrier.root = root;
  for (const record of records) found.push(record);
  if (isDue(records.length)) yield;
  for (const child of children) yield* flattening(childPath(path, child), child, found);
  return found;
}

export function attributeRecords(path: string, entries: readonly (readonly [string, Value])[]): ResolvedRecord[] {
  return entries.map(([name, value]) => valueToRecord(joinName(path, escapeSegment(name)), value));
}

/** The root element that a resource's own Records show. */
export function rootOfRecords(records: readonly ResolvedRecord[]): string {
  const named = records.find(({ root }) => typeof root === 'string' && isResourceRoot(root))?.root;
  return typeof named === 'string' ? named : (typeByTy(tyOfRecords(records)) ?? FLEX_CONTAINER).root;
}

/** The `ty` among a resource's own Records. A resource that has none is not oneM2M's. */
export function tyOfRecords(records: readonly ResolvedRecord[]): number | undefined {
  const ty = records.find(({ n }) => attributeOf(n) === 'ty')?.v;
  return typeof ty === 'number' && Number.isInteger(ty) ? ty : undefined;
}

/** The reverse of `recordsOf`. */
export function resourceOfRecords(path: string, records: readonly ResolvedRecord[]): Resource {
  return atOnce(assembling(path, records));
}

/** `resourceOfRecords` as work. */
export function* assembling(path: string, records: readonly ResolvedRecord[]): Work<Resource> {
  const byResource = yield* grouped(records, ({ n }) => resourceOf(n));
  const childPaths = yield* grouped(
    [...byResource.keys()].filter((each) => each !== ''),
    resourceOf,
  );
  return yield* build(path, byResource, childPaths);
}

function* build(
  path: string,
  byResource: ReadonlyMap<string, ResolvedRecord[]>,
  childPaths: ReadonlyMap<string, string[]>,
): Work<Resource> {
  const own = byResource.get(path) ?? [];
  // On a oneM2M resource, timed Records are its history and not its attributes.
  const attributes = attributesOf(tyOfRecords(own) === undefined ? own : own.filter(({ t }) => t === undefined));
  if (isDue(own.length)) yield;
  const children = [];
  for (const child of childPaths.get(path) ?? []) children.push(yield* build(child, byResource, childPaths));
  return { root: rootOfRecords(own), attributes, children };
}
