import { groupBy } from '../base/collections.js';
import { BridgeError, quote } from '../base/error.js';
import { isMap, type Value } from '../base/value.js';
import { decodeCborItem } from '../formats/cbor.js';
import { detectFormat } from '../formats/format.js';
import { decodeText } from '../formats/text.js';
import { decodePack } from '../senml/codecs/index.js';
import type { PackOptions, ResolvedRecord } from '../senml/record.js';
import { resolvePack } from '../senml/resolve.js';
import { decodeContent } from '../translators/onem2m/content.js';
import { childPath, mustBeResource, recordsOf, tyOf, type Resource } from '../translators/onem2m/resource.js';

/** The Records in a file of resources: a SenML pack, or a oneM2M tree as Result Content 4 returns it. */
export function decodeResources(bytes: Buffer, options: PackOptions): ResolvedRecord[] {
  if (isPack(bytes, options)) return resolvePack(decodePack(bytes, options), options);
  const root = whole(mustBeResource(decodeContent(bytes, options)));
  // The names are checked as those of any pack are.
  return resolvePack(recordsOf(childPath('', root), root), options);
}

function isPack(bytes: Buffer, options: PackOptions): boolean {
  const format = detectFormat(bytes);
  if (format === 'cbor') return Array.isArray(decodeCborItem(bytes, options));
  return format === 'json'
    ? decodeText(bytes).trimStart().startsWith('[')
    : /<(\S+:)?sensml[\s/>]/.test(decodeText(bytes));
}

/** Makes sure that each resource has the `rn` that places it, and gives it the `ty` that its root element implies. */
function whole(resource: Resource): Resource {
  const { root, attributes, children } = resource;
  const isNameless = (value: Value | undefined): boolean => [value].flat().some(isMap);
  const nameless =
    typeof attributes.rn === 'string' && attributes.rn !== ''
      ? Object.keys(attributes).find((key) => key.includes(':') && isNameless(attributes[key]))
      : root;
  if (nameless !== undefined) throw new BridgeError('invalid', `a ${quote(nameless)} has no "rn" to give it a path`);
  const twins = [...groupBy(children, (child) => childPath('', child))].find(([, same]) => same.length > 1);
  if (twins)
    throw new BridgeError('invalid', `two children of ${quote(childPath('', resource))} are called ${quote(twins[0])}`);
  return { root, attributes: { ...attributes, ty: tyOf(resource) }, children: children.map(whole) };
}
