import { BridgeError, quote } from '../../base/error.js';
import { entriesOf } from '../../base/value.js';
import { inSlices } from '../../base/work.js';
import { newOperation } from '../../engine/operation.js';
import type { Context } from '../../engine/tree.js';
import { resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { attributesOf } from '../../senml/value.js';
import { fetchRecordsFor } from '../../translators/onem2m/packs.js';
import { checkAttributeNames } from '../../translators/onem2m/partial-retrieve.js';
import { DISCOVERY, RCN, type RequestPrimitive, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import {
  assembling,
  formatResource,
  rootOfRecords,
  tyOf,
  tyOfRecords,
  type Resource,
} from '../../translators/onem2m/resource.js';
import { RSC } from '../../translators/onem2m/status.js';
import { hasPassed } from '../../translators/onem2m/timestamp.js';
import type { Resources } from '../resources.js';
import { narrowed } from './selection.js';

/** RETRIEVE, full or partial, of a resource that the engine reaches. One with no `ty` shows as a flexContainer. */
export async function retrieveLocal(
  resources: Resources,
  path: string,
  request: RequestPrimitive,
  attributes: readonly string[] | undefined,
  context: Context,
): Promise<ResponsePrimitive> {
  checkSupported(request, [RCN.attributes, RCN.attributesAndChildren, RCN.children]);
  const { rcn = RCN.attributes, fc } = request;
  if (attributes && rcn === RCN.attributes) {
    return { rsc: RSC.ok, pc: formatResource(await fetchAttributes(resources, path, attributes, context)) };
  }

  const { engine, mounts } = resources;
  const depth = rcn === RCN.attributes ? 0 : (fc?.lvl ?? Infinity);
  const responseOf = async (records: readonly ResolvedRecord[]): Promise<ResponsePrimitive> => {
    const resource = await inSlices(assembling(path, records));
    return { rsc: RSC.ok, pc: formatResource(rcn === RCN.children ? { ...resource, attributes: {} } : resource) };
  };
  if (!attributes) return responseOf(await engine.readOwn(path, depth, context));

  const { all, shown } = await engine.inspect([{ path, depth, attributes }], context);
  if (all.length === 0 && !(await mounts.has(path, context)))
    throw new BridgeError('not-found', `there is no resource ${quote(`/${path}`)}`);
  return narrowed(await responseOf(all), { path, attributes, shown }, engine, context);
}

async function fetchAttributes(
  resources: Resources,
  path: string,
  names: readonly string[],
  context: Context,
): Promise<Resource> {
  const records = await resources.engine.fetchAt(path, fetchRecordsFor(path, names), newOperation(context));
  const type = await typeRecordsOf(resources, path, context);
  // In the lwm2m dialect a name selects children too, and a container's history is none of its attributes.
  const isAttribute = ({ n, t }: ResolvedRecord): boolean =>
    resourceOf(n) === path && (t === undefined || tyOfRecords(type) === undefined);
  const resource = { root: rootOfRecords(type), attributes: attributesOf(records.filter(isAttribute)), children: [] };
  checkAttributeNames(names, [{ ty: tyOfRecords(type) ?? tyOf(resource), attributes: resource.attributes }]);
  return resource;
}

/** The Record that shows a resource's type and root element, if it has one. */
async function typeRecordsOf(resources: Resources, path: string, context: Context): Promise<ResolvedRecord[]> {
  // Asking an OCF device for a `ty` would cost a request.
  const record =
    resources.mounts.mountOf(path).kind === 'ocf' ? undefined : await resources.inspect(path, 'ty', context);
  return record ? [record] : [];
}

/** The store evaluates no Filter Criteria and defers nothing, and must not answer as if it had. */
export function checkSupported({ rcn, fc = {}, oet }: RequestPrimitive, resultContents: readonly number[]): void {
  if (oet !== undefined && !hasPassed(oet))
    throw new BridgeError('not-implemented', 'the local store defers no operation', { field: 'oet' });
  if (fc.fu === DISCOVERY) throw new BridgeError('not-allowed', 'the local store is not a CSE, and has no discovery');
  const condition = entriesOf(fc).find(([name]) => name !== 'lvl' && name !== 'fu')?.[0];
  if (condition) {
    throw new BridgeError('not-implemented', 'the local store evaluates no Filter Criteria', {
      field: fc.atr?.[0]?.nm ?? condition,
    });
  }
  if (rcn !== undefined && !resultContents.includes(rcn)) {
    throw new BridgeError('malformed', `the local store takes ${resultContents.join(', ')} here, not ${rcn}`, {
      field: 'rcn',
    });
  }
}
