import { isKind } from '../../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../../base/limits.js';
import type { PathQuery } from '../../engine/tree.js';
import type { TypedValue } from '../../formats/cbor-double.js';
import { untyped } from '../../formats/cbor.js';
import { depthOf, isWithin, resourceOf } from '../../senml/name.js';
import {
  checkLinks,
  deviceIdOf,
  endpointsOf,
  isMemberLink,
  relationsOf,
  type Link,
} from '../../translators/ocf/links.js';
import { hrefOfPath, pathOfHref } from '../../translators/ocf/representation.js';
import { DeviceResource } from './device-resource.js';
import { originOf, type Origin } from './device-url.js';
import { isSecurityResource } from './security-resources.js';

/** OCF reserves `/oic/`, and IoTivity has its own such Resources below `/oc/`. */
const OF_THE_DEVICE = /^\/oi?c\//;

/** The Resources of a device, as one discovery found them. It has no more than `limits.upstreamResources`. */
export class Directory {
  readonly deviceId: string | undefined;
  /** Where the device says that it is. They serve to recognise Links to it, and are never sent to. */
  readonly origins: readonly Origin[];
  readonly collections: readonly DeviceResource[];
  private readonly listed = new Map<string, DeviceResource>();
  /** Members of Collections that are not discoverable themselves. */
  private readonly unlisted = new Map<string, DeviceResource>();
  /** The paths that lead on to listed Resources. */
  private readonly branches = new Set<string>();

  /** `discovered` is the content of `/oic/res`, which may have the Links of other devices too. */
  constructor(
    private readonly mount: string,
    discovered: readonly TypedValue[],
    private readonly options: LimitOptions,
  ) {
    this.checkCount(discovered.length, `the discovery of "${mount}"`);
    const links = linksIn(discovered);
    const own = links.find((link) => relationsOf(link).includes('self')) ?? links.find(({ href }) => href === '/oic/d');
    this.deviceId = own && deviceIdOf(own);

    const endpoints = new Set<string>();
    for (const link of links) {
      const path = this.pathOf(link);
      if (path === undefined) continue;
      this.listed.set(path, new DeviceResource(path, hrefOfPath(path, mount), link));
      for (let above = resourceOf(path); above !== ''; above = resourceOf(above)) this.branches.add(above);
      for (const endpoint of endpointsOf(link)) endpoints.add(endpoint);
    }
    this.origins = [...endpoints].flatMap((endpoint) => originOf(endpoint) ?? []);
    this.collections = [...this.listed.values()].filter(({ hasBatch }) => hasBatch);
  }

  /** The Links to the Resources that it offers, by path: not those that describe, manage or secure the device itself. */
  get offered(): Map<string, Link> {
    const own = [...this.listed.values()].filter(({ href, isMissing }) => !isMissing && !OF_THE_DEVICE.test(href));
    return new Map(own.flatMap(({ path, link }) => (link ? [[path, link]] : [])));
  }

  /** Whether discovery showed a Resource at or below a path, which no read has missed since. */
  has(path: string): boolean {
    return this.listed.get(path)?.isMissing === false || (this.branches.has(path) && this.children(path).length > 0);
  }

  /** The Resource that may be at a path. A device need not list all that it has, so only it can deny one. */
  at(path: string): DeviceResource | undefined {
    const known = this.listed.get(path) ?? this.unlisted.get(path);
    if (known || path === this.mount || this.branches.has(path)) return known;
    const href = hrefOfPath(path, this.mount);
    // One Resource has one path, however else its href could be escaped.
    return this.pathOf({ href }) === path ? new DeviceResource(path, href) : undefined;
  }

  within({ path, depth }: PathQuery): DeviceResource[] {
    const own = this.at(path);
    const below = depth > 0 && this.branches.has(path) ? this.below(path) : [];
    return [...(own ? [own] : []), ...below.filter((each) => depthOf(each.path) - depthOf(path) <= depth)];
  }

  children(path: string): string[] {
    const present = this.below(path).filter(({ isMissing }) => !isMissing);
    return [...new Set(present.flatMap((each) => each.path.split('/')[depthOf(path)] ?? []))];
  }

  /** Notes which of the device's Resources a batch on a Collection covers. */
  learnMembers(collection: DeviceResource, links: TypedValue | undefined): void {
    const members = new Set<string>();
    for (const link of linksIn(Array.isArray(links) ? links : []).filter(isMemberLink)) {
      const path = this.pathOf(link);
      if (path === undefined) continue;
      members.add(path);
      const hasRoom = this.listed.size + this.unlisted.size < limitOf(this.options, 'upstreamResources');
      if (hasRoom && !this.listed.has(path) && !this.unlisted.has(path))
        this.unlisted.set(path, new DeviceResource(path, hrefOfPath(path, this.mount), link));
    }
    collection.members = members;
  }

  /** The path of a Link's target, if that is on this device and can have a name. */
  pathOf(link: Link): string | undefined {
    const id = deviceIdOf(link);
    if (id !== undefined && this.deviceId !== undefined && id !== this.deviceId) return undefined;
    return pathOnDevice(link.href.replace(/^ocf:\/\/[^/]*/i, ''), this.mount);
  }

  checkCount(count: number, subject: string): void {
    const limit = limitOf(this.options, 'upstreamResources');
    if (count > limit) throw overLimit(subject, 'upstreamResources', limit);
  }

  private below(path: string): DeviceResource[] {
    return [...this.listed.values()].filter((each) => each.path !== path && isWithin(each.path, path));
  }
}

/** `pathOfHref`, for an href on a device. Every path of a mount comes from here, and a security Resource gets none. */
export function pathOnDevice(href: string, mount: string): string | undefined {
  return isSecurityResource(href) ? undefined : unlessMalformed(() => pathOfHref(href, mount));
}

/** One faulty Link does not hide the others. */
export function linksIn(items: readonly TypedValue[]): Link[] {
  return items.flatMap((item) => unlessMalformed(() => checkLinks([untyped(item)])) ?? []);
}

function unlessMalformed<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (isKind(error, 'malformed', 'invalid')) return undefined;
    throw error;
  }
}
