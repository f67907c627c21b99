import { BridgeError, quote } from '../../base/error.js';
import type { ValueMap } from '../../base/value.js';
import { allInSlices } from '../../base/work.js';
import type { Context } from '../../engine/tree.js';
import { originForm } from '../../formats/request-target.js';
import { rootOf } from '../../senml/name.js';
import { IF, shapeOf, STRUCTURE } from '../../translators/ocf/interfaces.js';
import {
  deviceIdOf,
  isMemberLink,
  isQualified,
  POLICY,
  uriOf,
  wordsOf,
  type Link,
} from '../../translators/ocf/links.js';
import { hrefOfPath, pathOfHref } from '../../translators/ocf/representation.js';
import { devicesIn, isOneM2m, isRemote, type Mounts } from '../../trees/mount.js';
import type { CollectionKind, Member } from '../collections.js';
import type { OcfHost } from './host.js';

/** Where a Link leads. */
export interface LinkTarget {
  /** The Link as the bridge shows it: one to a Resource of a mounted device has the bridge's path for that. */
  readonly link: Link;
  /** For a batch: fully qualified for a remote Resource, and a relative reference for a local one (7.6.3.4.2). */
  readonly href: string;
  /** It is not hosted on the Device that hosts the Collection. */
  readonly isRemote: boolean;
  /** The tree's own path, or why the Link cannot be followed. */
  readonly path: string | BridgeError;
}

/** A group's member can always be observed, if need be by polling. */
const MEMBER_POLICY = { bm: POLICY.discoverable | POLICY.observable };

/** Follows the Links of Collections, local and mounted. It also makes them collections for SenML. */
export class LinkTargets implements CollectionKind {
  constructor(
    private readonly mounts: Mounts,
    private readonly host: OcfHost,
  ) {}

  of(collection: string, links: readonly Link[], context: Context): Promise<LinkTarget[]> {
    return allInSlices(links, (link) => this.follow(link, this.deviceOf(collection), context));
  }

  /** A Link for each member of a oneM2M group. OCF reaches them only through the bridge, so none is remote. */
  async ofGroup(group: string, attributes: ValueMap, context: Context): Promise<LinkTarget[]> {
    const members = await this.host.groups.listedIn(group, attributes, context);
    return allInSlices(members, async ({ path, failure }) => {
      const href = hrefOfPath(path);
      const link = { href, rel: path === group ? ['self', 'item'] : ['item'], p: MEMBER_POLICY };
      return { link, href, isRemote: false, path: failure ?? (await this.mounts.resolve(path, context)) };
    });
  }

  /** The name of the OCF device that hosts a path, or the empty string for the bridge's own. */
  deviceOf(path: string): string {
    const { kind, name } = this.mounts.mountOf(path);
    return kind === 'ocf' ? name : '';
  }

  marksAt(path: string): readonly string[] {
    return isOneM2m(this.mounts.mountOf(path)) ? [] : STRUCTURE;
  }

  /** A Link that leads nowhere has no name in SenML, but a device that is down is a failure. */
  async membersOf(path: string, marks: ValueMap, context: Context): Promise<Member[] | undefined> {
    const { links } = shapeOf(marks);
    if (!links) return undefined;
    return (await this.of(path, links.filter(isMemberLink), context)).flatMap(({ link, path: found }): Member[] => {
      if (typeof found === 'string')
        return [{ path: found, isLeaf: isRemote(this.mounts.mountOf(found)) && isToLeaf(link) }];
      if (['not-found', 'malformed', 'denied'].includes(found.kind)) return [];
      throw found;
    });
  }

  private async follow(link: Link, device: string, context: Context): Promise<LinkTarget> {
    try {
      const place = isQualified(link) ? await this.locate(link) : { path: pathOfHref(link.href, device), device };
      const { path } = await this.host.groups.paths.of(await this.mounts.resolve(place.path, context), context);
      if (place.device !== device) return { link, href: uriOf(link), isRemote: true, path };
      const href = hrefOfPath(place.path);
      const shown = device === '' ? link : { ...link, href, anchor: undefined, di: undefined, eps: undefined };
      return { link: shown, href, isRemote: false, path };
    } catch (error) {
      if (!(error instanceof BridgeError)) throw error;
      return { link, href: isQualified(link) ? uriOf(link) : link.href, isRemote: isQualified(link), path: error };
    }
  }

  /** The path of a qualified Link's target, and the device that the Link names. */
  private async locate(link: Link): Promise<{ path: string; device: string }> {
    const id = deviceIdOf(link);
    if (id !== undefined && id === (await this.host.directory.identity()).di)
      return { path: pathOfHref(originForm(link.href)), device: '' };
    const path = await this.pathOnDevice(link);
    if (path !== undefined) return { path, device: rootOf(path) };
    throw new BridgeError('not-found', `${quote(uriOf(link))} is on no configured device`);
  }

  /** A device's ID and ports are known only from its discovery, which is not waited for if another device fits. */
  private async pathOnDevice(link: Link): Promise<string | undefined> {
    const devices = devicesIn(this.mounts);
    const known = devices.map((device) => device.pathOf(link)).find((path) => path !== undefined);
    if (known !== undefined) return known;
    const attempts = devices.map(async (device) => {
      await device.identify();
      const path = device.pathOf(link);
      if (path !== undefined) return path;
      throw new BridgeError('not-found', `the link does not lead to ${quote(device.name)}`);
    });
    return Promise.any(attempts).catch(() => undefined);
  }
}

function isToLeaf(link: Link): boolean {
  const interfaces = wordsOf(link.if);
  return interfaces.length > 0 && !interfaces.includes(IF.linksList) && !interfaces.includes(IF.batch);
}
