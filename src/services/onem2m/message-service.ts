import { withOriginator } from '../../access/principals.js';
import type { BridgeError } from '../../base/error.js';
import { SUCCESS } from '../../base/status.js';
import { aggregatedResponses } from '../../translators/onem2m/aggregate.js';
import { OP, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { statusOfError, statusOfRsc } from '../../translators/onem2m/status.js';
import type { MountContext } from '../../trees/mount.js';
import type { Resources } from '../resources.js';
import type { Reply, Request, Service } from '../service.js';
import type { Operations } from './operations.js';
import { responseOfError } from './representation.js';

/** With any other, such as a time or a filter, the same request may have another answer a moment later. */
const TIMELESS_PARAMETERS = new Set(['op', 'to', 'fr', 'rqi', 'rvi', 'rcn', 'pc']);

/** Serves the transports whose messages are whole primitives. The `parameters` of a reply are the response primitive. */
export class MessageService implements Service {
  readonly passesTimesOn = true;

  constructor(
    private readonly resources: Resources,
    private readonly operations: Operations,
  ) {}

  claims({ message }: Request): boolean {
    return message !== undefined;
  }

  /** A partial retrieve with nothing in its content but the names of attributes. */
  isRepeatable({ message }: Request): boolean {
    const { primitive } = message ?? {};
    if (primitive?.op !== OP.retrieve || primitive.to.includes('?')) return false;
    if (!Object.keys(primitive).every((name) => TIMELESS_PARAMETERS.has(name))) return false;
    if (!primitive.pc) return /#./.test(primitive.to);
    const names = Object.keys(primitive.pc).length === 1 ? primitive.pc['m2m:atrl'] : undefined;
    return Array.isArray(names) && names.length > 0 && names.every((name) => typeof name === 'string');
  }

  async serve({ id, message = {} }: Request, context: MountContext): Promise<Reply> {
    const { primitive, isUntyped, connection, once } = message;
    const caller = withOriginator(primitive?.fr, { ...context, requestId: id, connection });
    if (!primitive) {
      for (const mount of this.resources.mounts.remotes.values()) if (mount.kind === 'cse') mount.connect(caller);
      return { status: SUCCESS.content };
    }
    const perform = (): Promise<ResponsePrimitive> => this.operations.perform(primitive, caller, { isUntyped });
    const response = await (once ? once(perform) : perform());
    // The responses of a group's members each repeat the request's ID.
    if (context.validity && aggregatedResponses(response.pc)) context.validity.end();
    return { status: statusOfRsc(response.rsc), parameters: response };
  }

  refuse(error: BridgeError): Reply {
    return { status: statusOfError(error), parameters: responseOfError(error), problem: error };
  }
}
