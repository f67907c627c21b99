import { BridgeError } from '../../base/error.js';
import { FAILURE, SUCCESS, type Status } from '../../base/status.js';
import type { ValueMap } from '../../base/value.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import { encodeCbor, untyped } from '../../formats/cbor.js';
import type { PassedRequests, PassedUpdate } from '../../transactions/passed-requests.js';
import { withNumberTypes } from '../../translators/ocf/numbers.js';
import { nameOfProperty } from '../../translators/ocf/representation.js';
import type { OcfAnswer, OcfUpdate } from '../../translators/ocf/request.js';
import type { DeviceResource } from './device-resource.js';
import type { Device } from './device.js';
import type { DeviceReply } from './reply.js';
import { arrayFault } from './updates.js';

/** An UPDATE through `oic.if.create` makes a Resource. */
const CREATED: Status = { http: 201, coap: '2.01', rsc: 2001 };

/** Sends a client's own UPDATE. It is not undone, and the journal is told so that no earlier patch's undo reverses it. */
export async function forwardUpdate(
  device: Device,
  path: string,
  update: OcfUpdate,
  journal: PassedRequests | undefined,
): Promise<OcfAnswer> {
  const resource = await device.resourceAt(path);
  const rep = update.payload && asDeviceTypes(update.payload, resource);
  const target = resource.targetOf(update);
  const request: PassedUpdate<DeviceReply> = {
    mount: device.name,
    path: () => Promise.resolve(path),
    // What a query has done shows only afterwards.
    values: () => (update.query.length === 0 ? rep : undefined),
    send: () => device.update(resource, target, rep ? encodeCbor(rep) : Buffer.of()),
    isSuccess: ({ isSuccess }) => isSuccess,
  };
  const reply = await (journal ? journal.update(request) : request.send());
  const refusal = reply.isSuccess ? undefined : reply.refusalAsGiven();
  const success = reply.code === CREATED.coap ? CREATED : SUCCESS.changed;
  return { status: refusal ? FAILURE[refusal.kind] : success, refusal, payload: reply.contentIfReadable() };
}

/** A number has the type that the device shows for it, or else the one that the client gave it. */
function asDeviceTypes(payload: TypedMap, { path, numberTypes }: DeviceResource): TypedMap {
  const rep = untyped(payload) as ValueMap;
  for (const [property, value] of Object.entries(rep)) {
    const fault = arrayFault(value);
    if (fault) throw new BridgeError('invalid', fault, { name: nameOfProperty(path, property) });
  }
  return withNumberTypes(rep, { ...payload, ...numberTypes });
}
