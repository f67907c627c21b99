import { LRUCache } from 'lru-cache';
import { BridgeError, quote } from '../../base/error.js';
import { entriesOf, type Value } from '../../base/value.js';
import { isTypedMap, type TypedMap } from '../../formats/cbor-double.js';
import { decodeTypedCbor, encodeCbor } from '../../formats/cbor.js';
import { stringifyJson } from '../../formats/json.js';
import { nameOfProperty } from '../../translators/ocf/representation.js';
import { Counter, showsSame, showsSent, valueIn } from './comparison.js';
import type { DeviceResource } from './device-resource.js';
import type { Device } from './device.js';
import { qualifiedByUnits, UNITS, withUnits } from './units.js';
import type { Update } from './updates.js';

const MOST_OUTCOMES = 1000;

/** Takes and reverses UPDATEs. A device answers 2.04 to values that it ignores, so each Property is read back. */
export class DeviceWriter {
  /** What the device made of UPDATEs that it did not take as sent, such as a value cut to its range, by their ID. */
  private readonly outcomes = new LRUCache<string, TypedMap>({ max: MOST_OUTCOMES });

  constructor(private readonly device: Device) {}

  async apply(update: Update): Promise<void> {
    const after = this.decode(update.after);
    await this.write(await this.device.resourceAt(update.path), after, this.decode(update.before), (shown) => {
      if (Object.keys(after).some((property) => !showsSent(shown, after, property)))
        this.outcomes.set(update.id, shown);
    });
  }

  async undo(update: Update): Promise<boolean> {
    const resource = await this.device.resourceAt(update.path);
    const now = (await this.device.read(resource)) ?? {};
    const [before, after] = [this.decode(update.before), this.decode(update.after)];
    const outcome = this.outcomes.get(update.id) ?? after;
    const differing = Object.keys(before).filter((property) => !showsSame(now, before, property));
    const unexplained = differing.filter(
      (property) => !showsSent(now, after, property) && !showsSame(now, outcome, property),
    );
    const changedByOthers = await this.exceptCounters(resource, now, unexplained, (counter, property) => {
      const [sent, shown, earlier] = [after, outcome, before].map((rep) => valueIn(rep, property));
      return counter.comesFrom(sent, earlier) || counter.hasJumpedTo(shown, earlier);
    });
    // A quantity and its units are one value: half of it cannot go back.
    const quantity = [UNITS, ...qualifiedByUnits(now)];
    if (quantity.some((property) => changedByOthers.includes(property))) changedByOthers.push(...quantity);
    if (differing.every((property) => changedByOthers.includes(property))) return false;

    const restored = Object.fromEntries(entriesOf(before).filter(([property]) => !changedByOthers.includes(property)));
    // If the outcome was only a sensor's drift, the device ignores this too, and it is not tried again.
    await this.write(resource, withUnits(restored, now), now, () => this.outcomes.delete(update.id));
    return true;
  }

  /** `earlier` has what the Properties were. One that it lacks is write-only. */
  private async write(
    resource: DeviceResource,
    rep: TypedMap,
    earlier: TypedMap,
    onShown: (shown: TypedMap) => void,
  ): Promise<void> {
    const nameOf = (property: string): string => nameOfProperty(resource.path, property);
    const properties = Object.keys(rep);
    const readable = properties.filter((property) => Object.hasOwn(earlier, property));
    const target = resource.updateTarget(readable.length < properties.length);
    const reply = await this.device.update(resource, target, encodeCbor(rep));
    if (!reply.isSuccess) throw reply.refusal(reply.code === '4.00' ? 'invalid' : undefined, properties.map(nameOf)[0]);

    const reported = [reply.contentIfReadable()].find(isTypedMap) ?? {};
    const read = readable.length > 0 ? await this.device.read(resource) : undefined;
    // Only the response can tell of a write-only Property.
    const writeOnly = properties.filter((property) => !readable.includes(property));
    const shown = { ...Object.fromEntries(writeOnly.map((each) => [each, reported[each] ?? rep[each]])), ...read };
    onShown(shown);
    // A dimmer on its way has already moved on from the value that it reported.
    const hasMovedOn = (property: string): boolean =>
      showsSent(reported, rep, property) && !showsSame(shown, earlier, property);
    const doubtful = properties.filter((property) => !showsSent(shown, rep, property) && !hasMovedOn(property));
    const [missed] = await this.exceptCounters(resource, shown, doubtful, (counter, property) =>
      counter.wasJustSetTo(valueIn(rep, property), valueIn(earlier, property)),
    );
    if (missed === undefined) return;
    const value = valueIn(shown, missed);
    const state = value === undefined ? 'has no such property' : `shows ${describe(value)}`;
    const reason = `${this.device.client.label} answered ${reply.code}, but ${state}`;
    throw new BridgeError('upstream', reason, { name: nameOf(missed) });
  }

  /** Some Properties, without those that a second read shows to be counters that pass `test`. */
  private async exceptCounters(
    resource: DeviceResource,
    shown: TypedMap,
    properties: readonly string[],
    test: (counter: Counter, property: string) => boolean,
  ): Promise<string[]> {
    const hasNumber = properties.some((property) => typeof valueIn(shown, property) === 'number');
    const again = (hasNumber ? await this.device.read(resource) : undefined) ?? {};
    return properties.filter((property) => {
      const counter = Counter.in(shown, again, property);
      return !counter || !test(counter, property);
    });
  }

  private decode(rep: Uint8Array): TypedMap {
    return decodeTypedCbor(rep, this.device.options) as TypedMap;
  }
}

function describe(value: Value): string {
  if (typeof value === 'string') return quote(value);
  return typeof value === 'object' ? 'another value' : stringifyJson(value);
}
