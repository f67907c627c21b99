import { getOrAdd } from '../base/collections.js';
import { TaskGroup } from '../base/concurrency.js';
import { limitOf, overLimit, type LimitOptions } from '../base/limits.js';
import { OperationSlot } from '../engine/operation.js';
import type { Context } from '../engine/tree.js';
import { segmentsOf } from '../translators/onem2m/address.js';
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

  constructor(private readonly options: LimitOptions) {}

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
}
