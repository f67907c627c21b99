import { BridgeError, isKind, quote } from '../../base/error.js';
import { entriesOf, sameValue, type ValueMap } from '../../base/value.js';
import { each, inSlices, mapped } from '../../base/work.js';
import type { Context } from '../../engine/tree.js';
import { escapeSegment, joinName, resourceOf } from '../../senml/name.js';
import { attributesOf } from '../../senml/value.js';
import { AttributeRules } from '../../translators/onem2m/attribute-rules.js';
import { parseTyped, typeOfValue } from '../../translators/onem2m/attribute-value.js';
import { patchRecordsFor } from '../../translators/onem2m/packs.js';
import { RCN, type RequestPrimitive, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { mustBeResource, rootOfRecords, tyOfRecords } from '../../translators/onem2m/resource.js';
import { RSC } from '../../translators/onem2m/status.js';
import type { Resources } from '../resources.js';
import { checkSupported } from './local-retrieve.js';

/** UPDATE of a resource that the engine reaches, as one Patch Pack. */
export async function updateLocal(
  resources: Resources,
  path: string,
  request: RequestPrimitive,
  context: Context,
  isUntyped: boolean,
): Promise<ResponsePrimitive> {
  checkSupported(request, [RCN.nothing, RCN.attributes, RCN.modifiedAttributes]);
  const content = mustBeResource(request.pc);
  const stored = (await resources.mounts.select([{ path, depth: 0 }], context)).filter(
    ({ n }) => resourceOf(n) === path,
  );
  if (stored.length === 0) throw new BridgeError('not-found', `there is no resource ${quote(`/${path}`)}`);
  const [ty, root, before] = [tyOfRecords(stored), rootOfRecords(stored), attributesOf(stored)];
  const names = await inSlices(
    mapped(['ty', ...Object.keys(content.attributes)], (name) => joinName(path, escapeSegment(name))),
  );
  await resources.discreetly(names, context, () => {
    if (content.root !== root)
      throw new BridgeError('invalid', `the resource is a ${root}, and the content a ${quote(content.root)}`);
  });
  if (content.children.length > 0) throw new BridgeError('invalid', 'an UPDATE cannot hold child resources');

  const units = new Map(stored.filter(({ u }) => u !== undefined).map(({ n, u }) => [n, u]));
  const attributes = isUntyped ? typedLike(before, content.attributes) : content.attributes;
  const pack = await inSlices(
    mapped(patchRecordsFor(path, attributes), (record) => ({ ...record, u: units.get(record.n) })),
  );
  // Unlike a Patch Pack, an UPDATE may not even repeat the value of a read-only attribute.
  const rules = ty === undefined ? undefined : new AttributeRules(ty, root);
  await resources.discreetly(names, context, () => rules && inSlices(each(pack, ({ n }) => rules.checkUpdate(n))));
  if (pack.length > 0) await resources.engine.patch(path, pack, context);

  const after = request.rcn === RCN.nothing ? undefined : await readable(resources, path, context);
  const shown = after && request.rcn === RCN.modifiedAttributes ? differences(before, after) : after;
  return { rsc: RSC.updated, pc: shown && { [root]: shown } };
}

/** XML gives a flexContainer's own attributes no type, so each keeps the one that it has. */
export function typedLike(stored: ValueMap, given: ValueMap): ValueMap {
  const typed = entriesOf(given).map(([name, value]) => {
    const like = Object.hasOwn(stored, name) ? stored[name] : undefined;
    return [
      name,
      typeof value === 'string' && like !== undefined ? parseTyped(value, typeOfValue(like)) : value,
    ] as const;
  });
  return Object.fromEntries(typed);
}

/** The update has been made, so it succeeds even for a caller who may not see the result. */
async function readable(resources: Resources, path: string, context: Context): Promise<ValueMap | undefined> {
  try {
    return attributesOf(await resources.engine.readOwn(path, 0, context));
  } catch (error) {
    if (isKind(error, 'denied', 'not-found')) return undefined;
    throw error;
  }
}

function differences(before: ValueMap, after: ValueMap): ValueMap {
  return Object.fromEntries(entriesOf(after).filter(([name, value]) => !sameValue(before[name], value)));
}
