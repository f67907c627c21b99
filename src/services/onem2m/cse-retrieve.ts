import { newOperation } from '../../engine/operation.js';
import type { Context } from '../../engine/tree.js';
import { fansOut } from '../../translators/onem2m/address.js';
import { fetchRecordsFor } from '../../translators/onem2m/packs.js';
import { RCN, type RequestPrimitive, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { isPollingChannel, scheduleOf } from '../../translators/onem2m/schedule.js';
import type { MountContext, Retrieval } from '../../trees/mount.js';
import type { Resources } from '../resources.js';
import { narrowed } from './selection.js';

/** RETRIEVE, full or partial, of a CSE's resource. The engine selects, and the CSE's response gives the result its shape. */
export async function retrieveFromCse(
  { engine }: Resources,
  path: string,
  request: RequestPrimitive,
  asked: readonly string[] | undefined,
  caller: Context,
): Promise<ResponsePrimitive> {
  const { rcn = RCN.attributes, fc } = request;
  const attributes = asked && rcn === RCN.attributesAndChildReferences ? [...asked, 'ch'] : asked;
  const retrieval: Retrieval = { path, request, attributes, waitsFor: caller.watch ? undefined : waitOf(request) };
  const context = newOperation<MountContext>(caller, { retrieval });
  const isOneResource = rcn === RCN.attributes && !fc && !fansOut(path);

  const shown =
    attributes && isOneResource
      ? await engine.fetchAt(path, fetchRecordsFor(path, attributes), context)
      : (await engine.inspect([{ path, depth: isOneResource ? 0 : Infinity, attributes }], context)).shown;
  if (!retrieval.response) throw new Error(`the mount of ${path} has not sent the request`);
  return narrowed(retrieval.response, { path, attributes, shown }, engine, caller);
}

function waitOf(request: RequestPrimitive): Retrieval['waitsFor'] {
  if (isPollingChannel(request.to)) return 'message';
  return (scheduleOf(request)?.startsAt ?? 0) <= Date.now() ? undefined : 'time';
}
