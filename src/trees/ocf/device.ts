import { getOrAdd } from '../../base/collections.js';
import { TaskGroup } from '../../base/concurrency.js';
import { limitOf, type LimitOptions } from '../../base/limits.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import type { Traits } from '../../translators/ocf/interfaces.js';
import { DeviceClient } from './device-client.js';
import type { DeviceResource } from './device-resource.js';
import { isSameOrigin, type Origin } from './device-url.js';
import { Directory } from './directory.js';
import { Observations } from './observations.js';
import type { DeviceReply } from './reply.js';

const DIRECTORY_LIFETIME_MS = 60_000;

/** One configured OCF device. It is discovered when it is first needed, and again after it has been away. */
export class Device {
  readonly client: DeviceClient;
  readonly observations: Observations;
  /** Whether the latest discovery failed. */
  isAway = false;
  /** Kept past its time, so that Links to a device that is down are still recognised. */
  private latest: Directory | undefined;
  private freshUntil = 0;
  private discovery: Promise<Directory> | undefined;
  private readonly underWay = new Map<string, Promise<DeviceReply>>();

  constructor(
    readonly name: string,
    origin: Origin,
    readonly options: LimitOptions,
  ) {
    const lost = (): void => void (this.freshUntil = 0);
    const restarted = (): void => {
      lost();
      this.observations.renew();
    };
    this.client = new DeviceClient(name, origin, { lost, restarted }, options);
    this.observations = new Observations(this.client, lost, options);
  }

  async directory(): Promise<Directory> {
    if (this.latest && performance.now() < this.freshUntil) return this.latest;
    return (this.discovery ??= this.discover().finally(() => (this.discovery = undefined)));
  }

  /** A Resource's Properties as the device has them now, or undefined if it has no such Resource. */
  async read(resource: DeviceResource): Promise<TypedMap | undefined> {
    return propertiesIn(await this.client.retrieve(resource.retrieveTarget), resource);
  }

  /** Joins a RETRIEVE that is under way. It is for observers, who all read at once after a change. */
  retrieveShared(target: string): Promise<DeviceReply> {
    return getOrAdd(this.underWay, target, () =>
      this.client.retrieve(target).finally(() => this.underWay.delete(target)),
    );
  }

  /** The bridge reads baselines, so it asks once what a Resource's default interface leaves out, unless a batch has told. */
  traitsOf(paths: readonly string[]): Promise<[string, Traits][]> {
    const tasks = new TaskGroup(limitOf(this.options, 'upstreamConcurrency'));
    const traitsOf = async (resource: DeviceResource): Promise<[string, Traits]> => {
      if (resource.isDefaultUnknown) {
        const reply = await tasks.run(() => this.retrieveShared(resource.href));
        resource.learnDefault(reply.isSuccess ? reply.representation() : undefined);
      }
      return [resource.path, resource.traits];
    };
    return Promise.all(paths.flatMap((path) => this.latest?.at(path) ?? []).map(traitsOf));
  }

  hasId(deviceId: string | undefined): boolean {
    return deviceId !== undefined && deviceId === this.latest?.deviceId;
  }

  isAt(origin: Origin): boolean {
    const { client, latest } = this;
    const own = [client.origin, { host: client.origin.host, port: client.port }, ...(latest?.origins ?? [])];
    return own.some((each) => isSameOrigin(each, origin));
  }

  close(): Promise<void> {
    this.observations.close();
    return this.client.close();
  }

  private async discover(): Promise<Directory> {
    try {
      const reply = await this.client.discover('/oic/res');
      if (!reply.isSuccess) throw reply.refusal('upstream');
      const links = reply.content();
      if (!Array.isArray(links)) throw reply.nonsense('something other than a list of links');
      this.latest = new Directory(this.name, links, this.options);
      this.freshUntil = performance.now() + DIRECTORY_LIFETIME_MS;
      this.isAway = false;
      return this.latest;
    } catch (error) {
      this.isAway = true;
      throw error;
    }
  }
}

/** A Resource that takes no RETRIEVE still has what its Link says. */
export function propertiesIn(reply: DeviceReply, resource: DeviceResource): TypedMap | undefined {
  if (reply.code === '4.04') return undefined;
  return resource.fromBaseline(reply.code === '4.05' ? {} : reply.representation());
}
