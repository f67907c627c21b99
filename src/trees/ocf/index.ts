import { setTimeout as delay } from 'node:timers/promises';
import { BridgeError, quote } from '../../base/error.js';
import type { LimitOptions } from '../../base/limits.js';
import { escapeSegment, nameFault, rootOf } from '../../senml/name.js';
import type { Traits } from '../../translators/ocf/interfaces.js';
import { deviceIdOf, endpointsOf, type Link } from '../../translators/ocf/links.js';
import type { RemoteTree } from '../../transactions/remote-tree.js';
import { DeviceTree } from './device-tree.js';
import { originOf, parseDeviceUrl } from './device-url.js';
import { Device } from './device.js';
import { pathOnDevice } from './directory.js';

const SCHEME_AND_AUTHORITY = /^[a-z][a-z\d+.-]*:\/\/[^/?#]*/i;

/** The configured OCF devices. Nothing is sent until one is needed, so any of them may be down. */
export class OcfDevices {
  /** By the name to mount it under. */
  readonly trees: ReadonlyMap<string, RemoteTree>;
  private readonly devices: readonly Device[];

  constructor(urls: Readonly<Record<string, string>>, options: LimitOptions = {}) {
    this.devices = Object.entries(urls).map(
      ([name, url]) => new Device(checkName(name), parseDeviceUrl(name, url), options),
    );
    this.trees = new Map(this.devices.map((device) => [device.name, new DeviceTree(device)]));
  }

  /** The bridge's path for the target of a remote Link, if that is on a configured device. */
  async pathOf(link: Link): Promise<string | undefined> {
    const hosts = hostTestOf(link);
    const device = hosts && (this.devices.find(hosts) ?? (await this.discover(hosts)));
    return device && pathOnDevice(link.href.replace(SCHEME_AND_AUTHORITY, ''), device.name);
  }

  /** For each device, the Links that its discovery gives, by the path of their target. */
  discoverAll(): Promise<ReadonlyMap<string, Link>>[] {
    return this.devices.map(async (device) => (await device.directory()).offered);
  }

  /** What Records cannot say of some Resources that have just been read, by path. */
  async traitsOf(paths: readonly string[]): Promise<Map<string, Traits>> {
    const traits = this.devices.map((device) => device.traitsOf(paths.filter((path) => rootOf(path) === device.name)));
    return new Map((await Promise.all(traits)).flat());
  }

  async close(): Promise<void> {
    await Promise.all(this.devices.map((device) => device.close()));
  }

  /** A device's ID and ports are known only from discovery. One that was away the last time is not waited for long. */
  private discover(test: (device: Device) => boolean): Promise<Device | undefined> {
    const attempts = this.devices.map(async (device) => {
      const patience = device.isAway ? [delay(device.client.patienceMs, undefined, { ref: false })] : [];
      await Promise.race([device.directory(), ...patience]);
      if (test(device)) return device;
      throw new BridgeError('not-found', `the link does not lead to ${device.client.label}`);
    });
    return Promise.any(attempts).catch(() => undefined);
  }
}

/** How to tell the device that hosts a Link's target, if the Link names one. A full `href` says it alone. */
function hostTestOf(link: Link): ((device: Device) => boolean) | undefined {
  const { href, anchor = '' } = link;
  const isFull = SCHEME_AND_AUTHORITY.test(href) && !/^ocf:/i.test(href);
  const deviceId = isFull ? undefined : deviceIdOf(link);
  const origins = (isFull ? [href] : [anchor, ...endpointsOf(link)]).flatMap((uri) => originOf(uri) ?? []);
  if (deviceId === undefined && origins.length === 0) return undefined;
  return (device) => device.hasId(deviceId) || origins.some((origin) => device.isAt(origin));
}

function checkName(name: string): string {
  if (name === 'oic') throw new BridgeError('conflict', 'the name "oic" is taken by the bridge\'s own OCF resources');
  if (!nameFault(name) && escapeSegment(name) === name) return name;
  const rule = 'start with a letter or a digit, and have only those, "_", "-" and "."';
  throw new BridgeError('malformed', `the name of the OCF device ${quote(name)} must ${rule}`);
}
