import { getOrAdd } from '../base/collections.js';
import { TaskGroup } from '../base/concurrency.js';
import { isKind } from '../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../base/limits.js';
import type { ValueMap } from '../base/value.js';
import { OperationSlot } from '../engine/operation.js';
import type { Context, ResourceTree } from '../engine/tree.js';
import { escapeSegment, joinName, resourceOf, rootOf } from '../senml/name.js';
import { attributesOf } from '../senml/value.js';
import { LATEST, OLDEST, segmentsOf } from '../translators/onem2m/address.js';
import { CONTENT } from '../translators/onem2m/history.js';
import { isInstance } from '../translators/onem2m/resource-type.js';
import { lookupOf, type CseMount } from '../trees/mount.js';

/**
 * A server may decode a path twice, cut it short, or take these for separators. tinyIoT takes any name that starts with
 * `fopt` for a group's fan-out point.
 */
const AMBIGUOUS = /[%\\;?#/\p{Cc}]|^\.{0,2}$|^fopt./u;

/** What the judging of one operation has asked the CSE. */
interface Inquiry {
  readonly tasks: TaskGroup;
  readonly paths: Map<string, Promise<string | undefined>>;
}

/** Finds out what an address in a CSE really leads to, so that a rule holds for all addresses of a resource. */
export class CseNames {
  private readonly inquiries = new OperationSlot<Inquiry>();

  constructor(
    private readonly tree: ResourceTree,
    private readonly options: LimitOptions,
  ) {}

  /** The path by resource names, or undefined if there is no telling. */
  async structured(cse: CseMount, path: string, context: Context): Promise<string | undefined> {
    const { paths, tasks } = this.inquiries.of(context, () => ({
      tasks: new TaskGroup(limitOf(this.options, 'upstreamConcurrency')),
      paths: new Map(),
    }));
    const limit = limitOf(this.options, 'upstreamResources');
    const found = await getOrAdd(paths, path, () =>
      tasks.run(() => {
        if (paths.size > limit) throw overLimit('the request', 'upstreamResources', limit);
        return cse.structuredPath(path, lookupOf(context));
      }),
    );
    return found === undefined || segmentsOf(found).some((segment) => AMBIGUOUS.test(segment)) ? undefined : found;
  }

  /**
   * Whether a Record that a rule allows may really be one that a rule further down takes away. A CSE may ignore case,
   * or take an ID for a name, and `la`, `ol` and the history show instances that have names of their own.
   */
  async mayReachException(
    path: string,
    attribute: string,
    exceptionsBelow: (path: string) => string[],
    context: Context,
  ): Promise<boolean> {
    const childrenWithExceptions = (parent: string): string[] =>
      exceptionsBelow(parent).map((prefix) => joinName(parent, rootOf(prefix.slice(parent.length + 1))));
    const restrictsInstances = async (container: string): Promise<boolean> => {
      const children = await Promise.all(
        childrenWithExceptions(container).map((child) => this.attributes(child, context)),
      );
      return children.some((child) => child === undefined || isInstance(child.ty));
    };
    if (attribute === CONTENT && (await restrictsInstances(path))) return true;

    for (let child = path; resourceOf(child) !== ''; child = resourceOf(child)) {
      const parent = resourceOf(child);
      const restricted = childrenWithExceptions(parent);
      if (restricted.length === 0 || restricted.includes(child)) continue;
      const isEnd = [LATEST, OLDEST].some((end) => child === joinName(parent, end));
      if (isEnd ? await restrictsInstances(parent) : await this.isMisnamed(child, context)) return true;
    }
    return false;
  }

  private async isMisnamed(path: string, context: Context): Promise<boolean> {
    const attributes = await this.attributes(path, context);
    if (!attributes) return true;
    return typeof attributes.rn === 'string' && joinName(resourceOf(path), escapeSegment(attributes.rn)) !== path;
  }

  /** Empty for a resource that does not exist, and undefined for one that the CSE does not show. */
  private async attributes(path: string, context: Context): Promise<ValueMap | undefined> {
    try {
      return attributesOf(await this.tree.select([{ path, depth: 0 }], lookupOf(context)));
    } catch (error) {
      if (isKind(error, 'denied')) return undefined;
      throw error;
    }
  }
}
