import attributeTable from '#schemas/onem2m-attributes.json';
import { groupBy } from '../../base/collections.js';
import { BridgeError } from '../../base/error.js';
import { attributeOf, bareName, joinName, resourceOf } from '../../senml/name.js';
import { allowsUpdate, IF, STRUCTURE } from '../../translators/ocf/interfaces.js';
import { AttributeRules } from '../../translators/onem2m/attribute-rules.js';
import { isSpecialized, TY } from '../../translators/onem2m/resource-type.js';
import type { Mount } from '../../trees/mount.js';
import { marksOf, typeOf, type Marks } from './marks.js';
import type { Reader } from './preview.js';
import type { AttributeDescription, Description } from './replies.js';

const LONG_NAMES = new Map(Object.entries(attributeTable).map(([short, { long }]) => [short, long]));
/** The Properties that OCF makes read-only on every Resource. */
export const OCF_READ_ONLY = [...STRUCTURE, 'n', 'id', 'range', 'step', 'precision'];

/** What Records do not say of themselves, for each resource among some names. */
export async function describe(names: readonly string[], reader: Reader): Promise<Description[]> {
  const byPath = groupBy(names.map(bareName), resourceOf);
  const marks = await marksOf([...byPath.keys()], reader);
  return Promise.all([...byPath].map(([path, own]) => describeResource(path, own, marks.get(path) ?? {}, reader)));
}

async function describeResource(
  path: string,
  names: readonly string[],
  marks: Marks,
  { resources, context }: Reader,
): Promise<Description> {
  const resolved = await resources.mounts.resolve(path, context);
  const mount = resources.mounts.mountOf(resolved);
  const describeAttribute = async (attribute: string): Promise<AttributeDescription> => ({
    name: attribute,
    longName: longNameOf(attribute, marks),
    isEditable:
      takesUpdate(attribute, marks, mount) &&
      (await resources.policy.allows('write', joinName(resolved, attribute), context)),
  });
  const attributes = await Promise.all(names.map(attributeOf).map(describeAttribute));
  return { path, type: typeOf(marks), isHistoryEditable: marks.ty === undefined, attributes };
}

/** A specialization's own attribute may happen to be spelled like another type's short name. */
function longNameOf(attribute: string, { ty, root = '' }: Marks): string | undefined {
  if (ty === undefined || (isSpecialized(ty) && !new AttributeRules(ty, root).defines(attribute))) return undefined;
  return LONG_NAMES.get(attribute);
}

/** Whether the rules of a resource's protocol let an attribute change. The store takes new values for a local sensor. */
function takesUpdate(attribute: string, { ty, root = '', ocf }: Marks, { kind }: Mount): boolean {
  if (kind === 'ocf') return !OCF_READ_ONLY.includes(attribute) && (!ocf || allowsUpdate(ocf, IF.baseline));
  if (ty === undefined) return true;
  if (kind === 'cse' && ty === TY.cseBase) return false;
  try {
    new AttributeRules(ty, root).checkUpdate(attribute);
    return true;
  } catch (error) {
    if (error instanceof BridgeError) return false;
    throw error;
  }
}
