import { TaskGroup } from '../../base/concurrency.js';
import { isKind } from '../../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../../base/limits.js';
import { stringifyJson } from '../../formats/json.js';
import { parseAddress, type Address } from '../../translators/onem2m/address.js';
import { aggregate, aggregatedResponses } from '../../translators/onem2m/aggregate.js';
import { memberIdsOf } from '../../translators/onem2m/group.js';
import type { RequestPrimitive, ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import type { Resource } from '../../translators/onem2m/resource.js';
import { RSC } from '../../translators/onem2m/status.js';
import { responseOfError } from './representation.js';

/** The bridge's own fan-out of one RETRIEVE to the members of groups (TS-0004, clause 7.4.14). */
export class FanOut {
  private readonly tasks: TaskGroup;
  private readonly visited = new Set<string>();
  private members = 0;

  constructor(private readonly options: LimitOptions) {
    this.tasks = new TaskGroup(limitOf(options, 'upstreamConcurrency'));
  }

  /** Keeps the request's upstream work within its limit of concurrency. */
  limit<T>(task: () => Promise<T>): Promise<T> {
    return this.tasks.run(task);
  }

  /** One response for each member, with `suffix` added to its address. A member that fails does so alone. */
  async aggregate(
    group: Resource,
    suffix: readonly string[],
    request: RequestPrimitive,
    retrieve: (member: Address) => Promise<ResponsePrimitive>,
  ): Promise<ResponsePrimitive> {
    const responses = this.newMembers(group).map(async (member): Promise<ResponsePrimitive[]> => {
      const { prefix, segments } = parseAddress(member);
      const response = await retrieve({ prefix, segments: [...segments, ...suffix] }).catch((error: unknown) => {
        if (isKind(error, 'not-found', 'denied')) return responseOfError(error);
        throw error;
      });
      return aggregatedResponses(response.pc) ?? [{ ...response, rqi: request.rqi, rvi: request.rvi, fr: member }];
    });
    return { rsc: RSC.ok, pc: aggregate((await Promise.all(responses)).flat()) };
  }

  /** A group that is met again, through a cycle of groups, has none. */
  private newMembers({ attributes }: Resource): string[] {
    const { ri = null, mid = [] } = attributes;
    const identity = stringifyJson([ri, mid]);
    if (this.visited.has(identity)) return [];
    this.visited.add(identity);
    const members = memberIdsOf(attributes);
    const limit = limitOf(this.options, 'upstreamResources');
    if ((this.members += members.length) > limit) throw overLimit('the group', 'upstreamResources', limit);
    return members;
  }
}
