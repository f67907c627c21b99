import { BridgeError, quote } from '../../base/error.js';
import { waitingFor } from '../../base/upstream.js';
import { entriesOf } from '../../base/value.js';
import type { Context } from '../../engine/tree.js';
import { isTypedMap, type TypedValue } from '../../formats/cbor-double.js';
import { joinName } from '../../senml/name.js';
import { IF, isImplemented } from '../../translators/ocf/interfaces.js';
import { hrefOfPath, nameOfProperty } from '../../translators/ocf/representation.js';
import type { OcfAnswer, OcfUpdate } from '../../translators/ocf/request.js';
import type { DeviceMount } from '../../trees/mount.js';
import type { Resources } from '../resources.js';
import type { View } from './view.js';

/** It makes a Resource wherever the device chooses. */
const CREATE = 'oic.if.create';

/** An UPDATE of a device's Resource is a request, which may act though it changes no Property. */
export class Forwarding {
  constructor(
    private readonly resources: Resources,
    private readonly context: Context,
  ) {}

  async send(mount: DeviceMount, view: View, request: OcfUpdate): Promise<OcfAnswer> {
    const { path } = view;
    await this.authorize(mount, view, request);
    const answer = await waitingFor([mount.name], this.context, () =>
      this.resources.mounts.queued(mount, () => mount.forward(path, request)),
    );
    return { ...answer, payload: await this.readable(path, answer.payload) };
  }

  /** Where the Properties do not tell what a request does, it takes the right to all that it might. */
  private async authorize(mount: DeviceMount, view: View, request: OcfUpdate): Promise<void> {
    const { path, shape } = view;
    const properties = Object.keys(request.payload ?? {});
    const mayWrite = async (name: string): Promise<boolean> =>
      this.resources.policy.allows('write', name, this.context);
    for (const name of properties.map((property) => nameOfProperty(path, property)))
      if (!(await mayWrite(name))) throw new BridgeError('denied', 'may not be written', { name });
    // A device may take an unknown Property for another: IoTivity-lite's samples go by the type of a value alone.
    const areKnown = shape.interfaces.includes(IF.writeOnly) || properties.every((property) => view.has?.(property));
    if (properties.length > 0 && areKnown && request.query.length === 0 && isImplemented(request.interface)) return;

    const reach = request.interface === CREATE ? mount.name : path;
    if (await mayWrite(joinName(reach, ''))) return;
    throw new BridgeError('denied', `this UPDATE takes the right to write all of ${quote(hrefOfPath(reach))}`);
  }

  /** An answer that is not made of Properties is for a caller who may read the whole Resource. */
  private async readable(path: string, payload: TypedValue | undefined): Promise<TypedValue | undefined> {
    const mayRead = (name: string): Promise<boolean> => this.resources.mayRead(name, this.context);
    if (payload === undefined) return undefined;
    if (!isTypedMap(payload)) return (await mayRead(joinName(path, ''))) ? payload : {};
    const entries = entriesOf(payload);
    const verdicts = await Promise.all(entries.map(([property]) => mayRead(nameOfProperty(path, property))));
    return Object.fromEntries(entries.filter((_, index) => verdicts[index]));
  }
}
