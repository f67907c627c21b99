import { getOrAdd } from '../../base/collections.js';
import { limitOf, overLimit, type LimitOptions } from '../../base/limits.js';
import type { Listener, Subscription } from '../../engine/watch.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import type { DeviceClient } from './device-client.js';
import type { DeviceResource } from './device-resource.js';
import { Observation } from './observation.js';

export interface DeviceChanges {
  /** The device's discovery may have changed. */
  outdated(): void;
  /** A Resource has changed. Its listeners hear of it next. */
  changed(): void;
}

/** The bridge's observations of one device: one for each Resource, whatever the number of its own observers. */
export class Observations {
  private readonly byPath = new Map<string, Observation>();
  private nextCheck: NodeJS.Timeout | undefined;

  constructor(
    private readonly client: DeviceClient,
    private readonly events: DeviceChanges,
    private readonly options: LimitOptions,
  ) {}

  subscribe(resource: DeviceResource, listener: Listener): Subscription {
    const observation = getOrAdd(this.byPath, resource.path, () => {
      const limit = limitOf(this.options, 'upstreamResources');
      if (this.byPath.size >= limit) throw overLimit(`observing ${this.client.label}`, 'upstreamResources', limit);
      return new Observation(resource, this.client, {
        changed: () => this.events.changed(),
        deleted: () => this.noteDeletion(),
        ended: () => this.byPath.delete(resource.path),
      });
    });
    this.keepChecking();
    return observation.join(listener);
  }

  /** The whole Resource as the device last reported it, if it is observed and that is still good. */
  stateOf(path: string): TypedMap | undefined {
    return this.byPath.get(path)?.state;
  }

  /** Those that are observed, though the device does not have them now. */
  get absent(): DeviceResource[] {
    return [...this.byPath.values()].filter(({ isAbsent }) => isAbsent).map(({ resource }) => resource);
  }

  /** After a read has found a Resource, which may be one that has come back. */
  found(path: string): void {
    const observation = this.byPath.get(path);
    if (!observation?.isAbsent) return;
    this.events.outdated();
    observation.register();
  }

  /** After an UPDATE, whose notification may still be on its way. */
  invalidate(path: string): void {
    this.byPath.get(path)?.report(undefined);
  }

  /** After a restart of the device. */
  renew(): void {
    for (const observation of this.byPath.values()) observation.register();
  }

  close(): void {
    clearTimeout(this.nextCheck);
    for (const observation of this.byPath.values()) observation.end();
  }

  /** The Collection that linked the Resource notifies later, if at all, and until then its state has the old Link. */
  private noteDeletion(): void {
    this.events.outdated();
    for (const observation of this.byPath.values()) if (observation.state?.links) observation.report(undefined);
  }

  /** A device says nothing to its observers when it goes, restarts or makes a Resource, so it is asked while there are any. */
  private keepChecking(): void {
    this.nextCheck ??= setTimeout(() => void this.check(), this.client.timeoutMs).unref();
  }

  private async check(): Promise<void> {
    try {
      if (this.byPath.size > 0) await this.client.check();
      for (const { path, retrieveTarget } of this.absent)
        if ((await this.client.retrieve(retrieveTarget)).isSuccess) this.found(path);
    } catch (error) {
      this.events.outdated();
      for (const observation of this.byPath.values()) observation.fail(error);
    }
    this.nextCheck = undefined;
    if (this.byPath.size > 0) this.keepChecking();
  }
}
