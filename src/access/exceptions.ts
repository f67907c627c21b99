import { BridgeError, isKind, quote } from '../base/error.js';
import type { ValueMap } from '../base/value.js';
import type { Context } from '../engine/tree.js';
import { attributeOf, escapeSegment, joinName, resourceOf, rootOf, unescapeSegment } from '../senml/name.js';
import { attributesOf } from '../senml/value.js';
import { LATEST, OLDEST } from '../translators/onem2m/address.js';
import { CONTENT } from '../translators/onem2m/history.js';
import { isInstance } from '../translators/onem2m/resource-type.js';
import { lookupOf, type CseMount, type Mounts } from '../trees/mount.js';

/**
 * The rules that take a right away below a rule that gives it. A Record that they protect may have another name, which
 * only its resource can tell.
 */
export class Exceptions {
  constructor(
    private readonly mounts: Mounts,
    /** The prefixes of such rules below a path. */
    private readonly below: (path: string) => string[],
    private readonly context: Context,
  ) {}

  /**
   * Whether an attribute is a protected part of a history. A container's `con`, `la` and `ol` show its instances, which
   * have names of their own. The empty attribute stands for the whole resource.
   */
  async coverHistory(path: string, attribute: string): Promise<boolean> {
    if (attribute === CONTENT && (await this.protectInstances(path))) return true;
    const container = resourceOf(path);
    const isEnd = [LATEST, OLDEST].includes(attributeOf(path));
    if (isEnd && (await this.protectInstances(container))) return true;
    const showsContent = attribute === CONTENT || attribute === '';
    if (!showsContent || !this.below(container).includes(joinName(container, CONTENT))) return false;
    return isEnd || this.mayBeInstance(path);
  }

  /** Whether a path may lead to a protected resource of another name, as a CSE may ignore case or take an ID for a name. */
  async coverAlias(cse: CseMount, path: string): Promise<boolean> {
    for (let child = path; child !== cse.name; child = resourceOf(child)) {
      const siblings = this.childrenOf(resourceOf(child));
      if (siblings.length === 0 || siblings.includes(child)) continue;
      if ([LATEST, OLDEST].includes(attributeOf(child))) {
        if (await this.protectInstances(resourceOf(child))) return true;
      } else if (await this.mayBeMisnamed(cse, child, siblings, path)) return true;
    }
    return false;
  }

  private async mayBeMisnamed(
    cse: CseMount,
    path: string,
    siblings: readonly string[],
    target: string,
  ): Promise<boolean> {
    const attributes = await this.attributes(path);
    if (attributes) return typeof attributes.rn === 'string' && escapeSegment(attributes.rn) !== attributeOf(path);

    // The CSE does not show the resource's own name to this originator.
    if (siblings.some((sibling) => folded(sibling) === folded(path))) return true;
    if (!(await cse.recognize([unescapeSegment(attributeOf(path))], lookupOf(this.context)))) return false;
    if (!(await this.attributes(target))) return true;
    const doubt = `${quote(attributeOf(path))} is also a resource ID, and may lead to a resource that a rule protects`;
    throw new BridgeError('denied', `${doubt}: let the originator read ${quote(`/${path}`)} on the CSE`);
  }

  /** The children of a resource at or below which there is an exception. */
  private childrenOf(parent: string): string[] {
    return this.below(parent).map((prefix) => joinName(parent, rootOf(prefix.slice(parent.length + 1))));
  }

  private async protectInstances(container: string): Promise<boolean> {
    return (await Promise.all(this.childrenOf(container).map((child) => this.mayBeInstance(child)))).includes(true);
  }

  private async mayBeInstance(path: string): Promise<boolean> {
    const attributes = await this.attributes(path);
    return attributes === undefined || isInstance(attributes.ty);
  }

  /** Empty for a resource that does not exist, and undefined for one that the CSE does not show. */
  private async attributes(path: string): Promise<ValueMap | undefined> {
    // A local resource may have a long history, and only its type is needed.
    const query = this.mounts.mountOf(path).kind === 'cse' ? { path, depth: 0 } : { n: joinName(path, 'ty') };
    try {
      return attributesOf(await this.mounts.select([query], lookupOf(this.context)));
    } catch (error) {
      if (isKind(error, 'denied')) return undefined;
      throw error;
    }
  }
}

/** A resource's name as a lenient CSE compares it. */
function folded(path: string): string {
  return unescapeSegment(attributeOf(path))
    .normalize('NFKD')
    .replace(/[\p{M}\s]/gu, '')
    .toLowerCase();
}
