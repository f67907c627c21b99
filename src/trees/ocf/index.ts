import { settlesWithin } from '../../base/concurrency.js';
import { BridgeError, quote } from '../../base/error.js';
import type { LimitOptions } from '../../base/limits.js';
import type { DtlsClientSettings } from '../../coap/index.js';
import { escapeSegment, nameFault } from '../../senml/name.js';
import type { PassedRequests } from '../../transactions/passed-requests.js';
import type { RemoteTree } from '../../transactions/remote-tree.js';
import type { Traits } from '../../translators/ocf/interfaces.js';
import { deviceIdOf, endpointsOf, type Link } from '../../translators/ocf/links.js';
import type { OcfAnswer, OcfUpdate } from '../../translators/ocf/request.js';
import type { DeviceMount } from '../mount.js';
import { dtlsFor, type DeviceCredentials } from './credentials.js';
import { DeviceTree } from './device-tree.js';
import { originOf, parseDeviceUrl, type Origin } from './device-url.js';
import { Device } from './device.js';
import { pathOnDevice } from './directory.js';
import { forwardUpdate } from './forward.js';

const SCHEME_AND_AUTHORITY = /^[a-z][a-z\d+.-]*:\/\/[^/?#]*/i;

export interface DeviceOptions extends LimitOptions {
  /** For a secured device. */
  readonly credentials?: DeviceCredentials;
}

/** A configured OCF device. Nothing is sent until it is needed, so it may be down. */
export class MountedDevice implements DeviceMount {
  readonly kind = 'ocf';
  readonly tree: RemoteTree;
  /** Set once the journal is open, which needs the trees first. */
  journal: PassedRequests | undefined;
  private readonly device: Device;
  private readonly origin: Origin;
  private renewed: DtlsClientSettings | undefined;

  constructor(
    readonly name: string,
    url: string,
    { credentials, limits }: DeviceOptions = {},
  ) {
    checkDeviceName(name);
    const origin = (this.origin = parseDeviceUrl(name, url));
    const dtls = dtlsFor(name, origin, credentials);
    this.device = new Device(name, { origin, dtls: dtls && (() => this.renewed ?? dtls) }, { limits });
    this.tree = new DeviceTree(this.device);
  }

  async identify(): Promise<void> {
    const { device } = this;
    // One that was away the last time is not waited for long.
    await (device.isAway ? settlesWithin(device.client.patienceMs, device.directory()) : device.directory());
  }

  /** A full `href` says alone where a Link leads. */
  pathOf(link: Link): string | undefined {
    const { href, anchor = '' } = link;
    const isFull = SCHEME_AND_AUTHORITY.test(href) && !/^ocf:/i.test(href);
    const origins = (isFull ? [href] : [anchor, ...endpointsOf(link)]).flatMap((uri) => originOf(uri) ?? []);
    const isHost = (!isFull && this.device.hasId(deviceIdOf(link))) || origins.some((each) => this.device.isAt(each));
    return isHost ? pathOnDevice(href.replace(SCHEME_AND_AUTHORITY, ''), this.name) : undefined;
  }

  async links(): Promise<ReadonlyMap<string, Link>> {
    return (await this.device.directory()).offered;
  }

  traitsOf(path: string): Promise<Traits> {
    return this.device.traitsOf(path);
  }

  forward(path: string, update: OcfUpdate): Promise<OcfAnswer> {
    return forwardUpdate(this.device, path, update, this.journal);
  }

  /** Checks new credentials. The result makes them those of the next handshake. */
  prepare(credentials: DeviceCredentials): () => void {
    const dtls = dtlsFor(this.name, this.origin, credentials);
    return () => void (this.renewed = dtls ?? this.renewed);
  }

  close(): Promise<void> {
    return this.device.close();
  }
}

export function checkDeviceName(name: string): void {
  if (name === 'oic') throw new BridgeError('conflict', 'the name "oic" is taken by the bridge\'s own OCF resources');
  if (!nameFault(name) && escapeSegment(name) === name) return;
  const rule = 'start with a letter or a digit, and have only those, "_", "-" and "."';
  throw new BridgeError('malformed', `the name of the OCF device ${quote(name)} must ${rule}`);
}
