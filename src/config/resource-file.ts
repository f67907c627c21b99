import { groupBy } from '../base/collections.js';
import { BridgeError, quote } from '../base/error.js';
import { entriesOf, isMap, type Value, type ValueMap } from '../base/value.js';
import type { TypedMap } from '../formats/cbor-double.js';
import { decodePack } from '../senml/codecs/index.js';
import { joinName } from '../senml/name.js';
import type { PackOptions, ResolvedRecord } from '../senml/record.js';
import { resolvePack } from '../senml/resolve.js';
import { documentKind } from '../translators/document-kind.js';
import { decodeBaselines } from '../translators/ocf/baselines.js';
import { repToRecords } from '../translators/ocf/representation.js';
import { typeFault } from '../translators/onem2m/attribute-value.js';
import { decodeContent } from '../translators/onem2m/content.js';
import { childPath, mustBeResource, recordsOf, tyOf, type Resource } from '../translators/onem2m/resource.js';
import { formatTimestamp, parseOffsetTime, parseTimestamp } from '../translators/onem2m/timestamp.js';
import { attributeType } from '../translators/onem2m/xml-names.js';

export interface ResourceFile {
  readonly records: ResolvedRecord[];
  /** By path: which numbers of an OCF Resource are floats, as Records cannot say. */
  readonly numberTypes?: ReadonlyMap<string, TypedMap>;
}

/** A SenML pack, OCF baseline representations, or a oneM2M tree as Result Content 4 returns it. */
export function decodeResourceFile(bytes: Buffer, options: PackOptions): ResourceFile {
  const kind = documentKind(bytes, options);
  if (kind === 'senml')
    return { records: resolvePack(decodePack(bytes, { ...options, kind: 'pack', isFile: true }), options) };
  if (kind === 'other') return { records: decodeTree(bytes, options) };
  const baselines = decodeBaselines(bytes, options);
  const records = baselines.flatMap(({ path, rep }) => repToRecords(path, rep));
  const typed = baselines.filter(({ numbers }) => Object.keys(numbers).length > 0);
  return {
    records: resolvePack(records, options),
    numberTypes: new Map(typed.map(({ path, numbers }) => [path, numbers])),
  };
}

export function decodeResources(bytes: Buffer, options: PackOptions): ResolvedRecord[] {
  return decodeResourceFile(bytes, options).records;
}

function decodeTree(bytes: Buffer, options: PackOptions): ResolvedRecord[] {
  const root = rootIn(decodeContent(bytes, options));
  checkPaths(root);
  const path = childPath('', root);
  const tree = normalized(root);
  // The names are checked as those of any pack are.
  const records = resolvePack(recordsOf(path, tree), options);
  checkValues(path, tree);
  return records;
}

/** The resource in a saved reply, which may be a whole response primitive. */
function rootIn(content: ValueMap): Resource {
  const response = content['m2m:rsp'] ?? content;
  if (isMap(response) && isMap(response.pc)) return rootIn(response.pc);
  if (content['m2m:dbg'] !== undefined)
    throw new BridgeError('invalid', 'this is a CSE\'s refusal, "m2m:dbg", and not a tree');
  if (content['m2m:rsp'] === undefined && !Object.values(content).some(Array.isArray)) return mustBeResource(content);
  // Mobius 2 answers Result Content 4 with a flat list that leaves the resource itself out.
  throw new BridgeError(
    'invalid',
    'this reply is not a tree, as it lacks the parent resource: retrieve the parent with no "rcn", and put the ' +
      'children inside it, as in {"m2m:cnt":{"rn":"a","m2m:cin":[…]}}',
  );
}

/** Makes sure that each resource has an `rn`, and that no sibling has the same. */
function checkPaths({ root, attributes, children }: Resource): void {
  const { rn } = attributes;
  if (typeof rn !== 'string' || rn === '') throw nameless(root);
  for (const [key, value] of entriesOf(attributes)) {
    // Children that lack an `rn` are left among the attributes, under their root element.
    if (key.includes(':') && [value].flat().some(isMap)) throw nameless(key);
  }
  children.forEach(checkPaths);
  for (const [name, twins] of groupBy(children, (child) => childPath('', child))) {
    if (twins.length > 1) throw new BridgeError('invalid', `two children of ${quote(rn)} are called ${quote(name)}`);
  }
}

function nameless(root: string): BridgeError {
  return new BridgeError('invalid', `a ${quote(root)} has no "rn" to give it a path`);
}

/** Leaves out null attributes, which have no value, and adds the `ty` that a root element implies. */
function normalized(resource: Resource): Resource {
  const present = entriesOf(resource.attributes)
    .filter(([, value]) => value !== null)
    .map(([name, value]) => [name, inBasicForm(name, value, resource.root)] as const);
  const attributes = { ...Object.fromEntries(present), ty: tyOf(resource) };
  return { root: resource.root, attributes, children: resource.children.map(normalized) };
}

/** Some CSEs write a time in ISO 8601's extended form. With an offset, that has one meaning. */
function inBasicForm(name: string, value: Value, root: string): Value {
  if (typeof value !== 'string' || !/timestamp$/i.test(attributeType(name, root)?.type ?? '')) return value;
  const seconds = parseTimestamp(value) === undefined ? parseOffsetTime(value) : undefined;
  return seconds === undefined ? value : formatTimestamp(seconds);
}

/** Refuses a value that is not of its attribute's type, such as `<rr>yes</rr>`. */
function checkValues(path: string, resource: Resource): void {
  for (const [name, value] of entriesOf(resource.attributes)) {
    const type = attributeType(name, resource.root);
    // Mobius 2 and tinyIoT write 0 for a positive integer that is not set.
    if (!type || (type.type === 'positiveInteger' && value === 0)) continue;
    const fault = typeFault(value, type);
    if (fault) throw new BridgeError('invalid', fault, { name: joinName(path, name) });
  }
  for (const child of resource.children) checkValues(childPath(path, child), child);
}
