import type { TypedMap } from '../../formats/cbor-double.js';
import { decodeTypedCbor, encodeCbor } from '../../formats/cbor.js';
import type { Overwrite, Overwrites, Values } from '../../transactions/remote-tree.js';
import { showsSent } from './comparison.js';
import type { Device } from './device.js';
import type { Update } from './updates.js';

/** A device's steps, all of which overwrite Properties. The values keep their number types. */
export class DeviceOverwrites implements Overwrites<Update> {
  constructor(private readonly device: Device) {}

  of({ path, before, after }: Update): Overwrite {
    const decode = (rep: Uint8Array): TypedMap => decodeTypedCbor(rep, this.device.options) as TypedMap;
    return { identities: [path], before: decode(before), after: decode(after) };
  }

  with(update: Update, { before, after }: Pick<Overwrite, 'before' | 'after'>): Update {
    return { ...update, before: encodeCbor(before as TypedMap), after: encodeCbor(after as TypedMap) };
  }

  agree(shown: Values, wanted: Values, property: string): boolean {
    return showsSent(shown as TypedMap, wanted as TypedMap, property);
  }

  async read({ path }: Update): Promise<Values> {
    const resource = (await this.device.directory()).at(path);
    return (resource && (await this.device.read(resource))) ?? {};
  }
}
