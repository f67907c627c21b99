import { LRUCache } from 'lru-cache';
import { BridgeError, isKind, quote } from '../../base/error.js';
import { entriesOf, isMap, sameValue, type Value } from '../../base/value.js';
import type { TypedMap, TypedValue } from '../../formats/cbor-double.js';
import { decodeTypedCbor, encodeCbor, untyped } from '../../formats/cbor.js';
import { stringifyJson } from '../../formats/json.js';
import { nameOfProperty } from '../../translators/ocf/representation.js';
import type { DeviceResource } from './device-resource.js';
import type { Device } from './device.js';
import type { DeviceReply } from './reply.js';
import type { Update } from './updates.js';

const MOST_OUTCOMES = 1000;

/** Takes and reverses UPDATEs. A device answers 2.04 to values that it ignores, so each Property is read back. */
export class DeviceWriter {
  /** What the device made of UPDATEs that it did not take as sent, such as a value cut to its range, by their ID. */
  private readonly outcomes = new LRUCache<string, TypedMap>({ max: MOST_OUTCOMES });

  constructor(private readonly device: Device) {}

  async apply(update: Update): Promise<void> {
    const after = this.decode(update.after);
    await this.write(await this.resourceOf(update), after, this.decode(update.before), (shown) => {
      if (Object.keys(after).some((property) => !agree(shown, after, property))) this.outcomes.set(update.id, shown);
    });
  }

  async undo(update: Update): Promise<boolean> {
    const resource = await this.resourceOf(update);
    const now = (await this.device.read(resource)) ?? {};
    const [before, after] = [this.decode(update.before), this.decode(update.after)];
    const outcome = this.outcomes.get(update.id) ?? after;
    const taken = entriesOf(before).filter(
      ([property]) => !agree(now, before, property) && (agree(now, after, property) || agree(now, outcome, property)),
    );
    // If the outcome was only a sensor's drift, the device ignores this too, and it is not tried again.
    if (taken.length > 0)
      await this.write(resource, Object.fromEntries(taken), now, () => this.outcomes.delete(update.id));
    return taken.length > 0;
  }

  private async write(
    resource: DeviceResource,
    rep: TypedMap,
    earlier: TypedMap,
    onShown: (shown: TypedMap) => void,
  ): Promise<void> {
    const { client, observations } = this.device;
    const nameOf = (property: string): string => nameOfProperty(resource.path, property);
    const properties = Object.keys(rep);
    const reply = await client
      .update(resource.updateTarget, encodeCbor(rep))
      .finally(() => observations.invalidate(resource.path));
    if (!reply.isSuccess) throw reply.refusal(reply.code === '4.00' ? 'invalid' : undefined, properties.map(nameOf)[0]);

    const shown = (await this.device.read(resource)) ?? {};
    onShown(shown);
    const reported = reportIn(reply);
    // A counter, or a dimmer on its way, has already moved on from the value that it reported.
    const hasMovedOn = (property: string): boolean =>
      agree(reported, rep, property) && !agree(shown, earlier, property);
    const missed = properties.find((property) => !agree(shown, rep, property) && !hasMovedOn(property));
    if (missed === undefined) return;
    const value = valueIn(shown, missed);
    const state = value === undefined ? 'has no such property' : `shows ${describe(value)}`;
    throw new BridgeError('upstream', `${client.label} answered ${reply.code}, but ${state}`, { name: nameOf(missed) });
  }

  private async resourceOf({ path }: Update): Promise<DeviceResource> {
    const resource = (await this.device.directory()).at(path);
    if (resource) return resource;
    throw new BridgeError('not-found', `there is no resource ${quote(`/${path}`)}`);
  }

  private decode(rep: Uint8Array): TypedMap {
    return decodeTypedCbor(rep, this.device.options) as TypedMap;
  }
}

/** The response to an UPDATE need not have a representation. */
function reportIn(reply: DeviceReply): TypedMap {
  try {
    return reply.representation();
  } catch (error) {
    if (isKind(error, 'upstream')) return {};
    throw error;
  }
}

export function agree(shown: TypedMap, wanted: TypedMap, property: string): boolean {
  return isKeptAs(valueIn(shown, property), valueIn(wanted, property));
}

function valueIn(rep: TypedMap, property: string): Value | undefined {
  const value: TypedValue | undefined = Object.hasOwn(rep, property) ? rep[property] : undefined;
  return value === undefined ? undefined : untyped(value);
}

/** Many devices hold a fraction in 32 bits. */
function isKeptAs(shown: Value | undefined, wanted: Value | undefined): boolean {
  if (typeof wanted === 'number' && !Number.isInteger(wanted)) return shown === wanted || shown === Math.fround(wanted);
  if (Array.isArray(shown) && Array.isArray(wanted))
    return shown.length === wanted.length && shown.every((item, i) => isKeptAs(item, wanted[i]));
  if (isMap(shown) && isMap(wanted))
    return Object.keys({ ...shown, ...wanted }).every((key) => isKeptAs(shown[key], wanted[key]));
  return sameValue(shown, wanted);
}

function describe(value: Value): string {
  if (typeof value === 'string') return quote(value);
  return typeof value === 'object' ? 'another value' : stringifyJson(value);
}
