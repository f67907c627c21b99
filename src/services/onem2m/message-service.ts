import { withOriginator } from '../../access/principals.js';
import type { BridgeError } from '../../base/error.js';
import { SUCCESS } from '../../base/status.js';
import type { ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { statusOfError, statusOfRsc } from '../../translators/onem2m/status.js';
import type { MountContext } from '../../trees/mount.js';
import type { Resources } from '../resources.js';
import type { Reply, Request, Service } from '../service.js';
import type { Operations } from './operations.js';
import { responseOfError } from './representation.js';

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

  async serve({ id, message = {} }: Request, context: MountContext): Promise<Reply> {
    const { primitive, isUntyped, connection, once } = message;
    const caller = withOriginator(primitive?.fr, { ...context, requestId: id, connection });
    if (!primitive) {
      for (const mount of this.resources.mounts.remotes.values()) if (mount.kind === 'cse') mount.connect(caller);
      return { status: SUCCESS.content };
    }
    const perform = (): Promise<ResponsePrimitive> => this.operations.perform(primitive, caller, { isUntyped });
    const response = await (once ? once(perform) : perform());
    return { status: statusOfRsc(response.rsc), parameters: response };
  }

  refuse(error: BridgeError): Reply {
    return { status: statusOfError(error), parameters: responseOfError(error), problem: error };
  }
}
