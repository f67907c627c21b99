import { getOrAdd } from '../../base/collections.js';
import { TaskGroup } from '../../base/concurrency.js';
import { BridgeError, quote } from '../../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../../base/limits.js';
import type { Context } from '../../engine/tree.js';
import { OP, RCN, type RequestPrimitive, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { parseResource, type Resource } from '../../translators/onem2m/resource.js';
import { errorOfResponse, RSC } from '../../translators/onem2m/status.js';
import { toOfPath } from './cse-address.js';
import type { Cse } from './cse.js';
import { levelsBelow, pruned } from './descendants.js';

/** The upstream reads of one operation: each resource once, a few at a time, and no more than the limit. */
export class CseReader {
  private readonly reads = new Map<string, Promise<Resource | undefined>>();
  private readonly tasks: TaskGroup;

  constructor(
    private readonly cse: Cse,
    private readonly context: Context,
    private readonly options: LimitOptions,
  ) {
    this.tasks = new TaskGroup(limitOf(options, 'upstreamConcurrency'));
  }

  /** Refuses at once an operation that needs `count` resources, if that is too many. */
  checkCount(count: number): void {
    const limit = limitOf(this.options, 'upstreamResources');
    if (count > limit) throw overLimit('the request', 'upstreamResources', limit);
  }

  /** The resource with `depth` levels of children, or undefined if there is none. */
  read(path: string, depth = 0): Promise<Resource | undefined> {
    return getOrAdd(this.reads, `${depth} ${path}`, async () => {
      const to = toOfPath(path);
      if (to === undefined) return undefined;
      return depth === 0 ? this.retrieve({ op: OP.retrieve, to }) : this.withDescendants(to, depth);
    });
  }

  private async withDescendants(to: string, depth: number): Promise<Resource | undefined> {
    const down = (lvl: number): Promise<Resource | undefined> =>
      this.retrieve({ op: OP.retrieve, to, rcn: RCN.attributesAndChildren, fc: lvl < Infinity ? { lvl } : {} });
    const first = await down(depth);
    // tinyIoT counts the resource itself as a level. Where a CSE does not, there is nothing more for it to send.
    const resource = first && levelsBelow(first) === depth - 1 ? await down(depth + 1) : first;
    return resource && pruned(resource, depth);
  }

  private async retrieve(request: RequestPrimitive): Promise<Resource | undefined> {
    const response = await this.tasks.run(() => {
      this.checkCount(this.reads.size);
      return this.cse.retrieve(request, this.context);
    });
    return resourceIn(response, request.to);
  }
}

function resourceIn(response: ResponsePrimitive, to: string): Resource | undefined {
  if (response.rsc === RSC.notFound) return undefined;
  if (response.rsc !== RSC.ok) throw errorOfResponse(response, quote(to));
  // A fan-out point answers with other resources, and has no attributes.
  if (response.pc?.['m2m:agr'] !== undefined) return undefined;
  const resource = parseResource(response.pc);
  if (resource) return resource;
  throw new BridgeError('upstream', `the CSE answered for ${quote(to)} with no resource`);
}
