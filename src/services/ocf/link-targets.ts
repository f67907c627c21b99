import { BridgeError, quote } from '../../base/error.js';
import type { ValueMap } from '../../base/value.js';
import type { Context } from '../../engine/tree.js';
import { originForm } from '../../formats/request-target.js';
import { joinName, rootOf } from '../../senml/name.js';
import { IF, shapeOf } from '../../translators/ocf/interfaces.js';
import { deviceIdOf, isMemberLink, isQualified, uriOf, wordsOf, type Link } from '../../translators/ocf/links.js';
import { hrefOfPath, pathOfHref, recordsToRep } from '../../translators/ocf/representation.js';
import type { CollectionKind, Member } from '../collections.js';
import type { MountedTrees } from '../resources.js';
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

/** Follows the Links of Collections, local and mounted. */
export class LinkTargets {
  constructor(
    private readonly tree: MountedTrees,
    private readonly host: OcfHost,
  ) {}

  of(collection: string, links: readonly Link[], context: Context): Promise<LinkTarget[]> {
    return Promise.all(links.map((link) => this.follow(link, this.mountOf(collection), context)));
  }

  /** The name of the mount that a path lies in, or the empty string for a local path. */
  mountOf(path: string): string {
    return this.tree.isMounted(path) ? rootOf(path) : '';
  }

  /** OCF's Collections for SenML. A Link that leads nowhere has no name there, but a device that is down is a failure. */
  readonly members: CollectionKind = async (path, context) => {
    const links = await this.linksAt(path, context);
    if (!links) return undefined;
    return (await this.of(path, links.filter(isMemberLink), context)).flatMap(({ link, path: found }): Member[] => {
      if (typeof found === 'string') return [{ path: found, isLeaf: this.tree.isMounted(found) && isToLeaf(link) }];
      if (['not-found', 'malformed', 'denied'].includes(found.kind)) return [];
      throw found;
    });
  };

  private async linksAt(path: string, context: Context): Promise<readonly Link[] | undefined> {
    if (path === '' || this.host.isInCse(path)) return undefined;
    const read = async (...properties: string[]): Promise<ValueMap> => {
      const queries = properties.map((property) => ({ n: joinName(path, property) }));
      return recordsToRep(path, await this.tree.select(queries, context));
    };
    // Every SenML read passes here, and few are of a Collection.
    const { links } = await read('links');
    return links === undefined ? undefined : shapeOf({ ...(await read('rt', 'if')), links }).links;
  }

  private async follow(link: Link, mount: string, context: Context): Promise<LinkTarget> {
    try {
      const path = isQualified(link) ? await this.locate(link) : pathOfHref(link.href, mount);
      const own = await this.tree.resolve(path, context);
      if (isQualified(link) && this.mountOf(path) !== mount)
        return { link, href: uriOf(link), isRemote: true, path: own };
      const href = hrefOfPath(path);
      const shown = mount === '' ? link : { ...link, href, anchor: undefined, di: undefined, eps: undefined };
      return { link: shown, href, isRemote: false, path: own };
    } catch (error) {
      if (!(error instanceof BridgeError)) throw error;
      return { link, href: isQualified(link) ? uriOf(link) : link.href, isRemote: isQualified(link), path: error };
    }
  }

  private async locate(link: Link): Promise<string> {
    const id = deviceIdOf(link);
    if (id !== undefined && id === (await this.host.directory.identity()).di) return pathOfHref(originForm(link.href));
    const path = await this.host.devices?.pathOf(link);
    if (path !== undefined) return path;
    throw new BridgeError('not-found', `${quote(uriOf(link))} is on no configured device`);
  }
}

function isToLeaf(link: Link): boolean {
  const interfaces = wordsOf(link.if);
  return interfaces.length > 0 && !interfaces.includes(IF.linksList) && !interfaces.includes(IF.batch);
}
