import { getOrAdd } from '../../base/collections.js';
import { BridgeError, quote } from '../../base/error.js';
import type { LimitOptions } from '../../base/limits.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import type { Traits } from '../../translators/ocf/interfaces.js';
import { DeviceClient, type DeviceAccess } from './device-client.js';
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
    access: DeviceAccess,
    readonly options: LimitOptions,
  ) {
    const lost = (): void => void (this.freshUntil = 0);
    const restarted = (): void => {
      lost();
      this.observations.renew();
    };
    this.client = new DeviceClient(name, access, { lost, restarted }, options);
    this.observations = new Observations(
      this.client,
      { outdated: lost, changed: () => this.underWay.clear() },
      options,
    );
  }

  async directory(): Promise<Directory> {
    if (this.latest && performance.now() < this.freshUntil) return this.latest;
    return (this.discovery ??= this.discover().finally(() => (this.discovery = undefined)));
  }

  async resourceAt(path: string): Promise<DeviceResource> {
    const resource = (await this.directory()).at(path);
    if (resource) return resource;
    throw new BridgeError('not-found', `there is no resource ${quote(`/${path}`)}`);
  }

  update(resource: DeviceResource, target: string, payload: Buffer): Promise<DeviceReply> {
    return this.client.update(target, payload).finally(() => this.observations.invalidate(resource.path));
  }

  /** A Resource's Properties as the device has them now, or undefined if it has no such Resource. */
  async read(resource: DeviceResource): Promise<TypedMap | undefined> {
    return propertiesIn(await this.client.retrieve(resource.retrieveTarget), resource);
  }

  /** Joins a RETRIEVE that began after the latest change. It is for observers, who all read at once after one. */
  retrieveShared(target: string): Promise<DeviceReply> {
    return getOrAdd(this.underWay, target, () => {
      const reply: Promise<DeviceReply> = this.client.retrieve(target).finally(() => {
        if (this.underWay.get(target) === reply) this.underWay.delete(target);
      });
      return reply;
    });
  }

  /** The bridge reads baselines, so it asks once what a Resource's default interface leaves out, unless a batch has told. */
  async traitsOf(path: string): Promise<Traits> {
    const resource = this.latest?.at(path);
    if (resource?.isDefaultUnknown) {
      const reply = await this.retrieveShared(resource.href);
      resource.learnDefault(reply.isSuccess ? reply.representation() : undefined);
    }
    return resource?.traits ?? {};
  }

  hasId(deviceId: string | undefined): boolean {
    return deviceId !== undefined && deviceId === this.latest?.deviceId;
  }

  isAt(origin: Origin): boolean {
    const { client, latest } = this;
    const configured = client.access.origin;
    const own = [configured, { host: configured.host, port: client.port }, ...(latest?.origins ?? [])];
    return own.some((each) => isSameOrigin(each, origin));
  }

  close(): Promise<void> {
    this.observations.close();
    return this.client.close();
  }

  private async discover(): Promise<Directory> {
    try {
      const links = (await this.client.discover('/oic/res')).links();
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
  resource.isMissing = reply.code === '4.04';
  if (resource.isMissing) return undefined;
  const isUnreadable = reply.code === '4.05' || (resource.isOnlyForWriting && reply.code.startsWith('4.'));
  return resource.fromBaseline(isUnreadable ? {} : reply.representation());
}
