import { BridgeError } from '../../base/error.js';
import type { Status } from '../../base/status.js';
import { isMap, type ValueMap } from '../../base/value.js';
import type { Context } from '../../engine/tree.js';
import { detectFormat, type Format } from '../../formats/format.js';
import { formatOf } from '../../formats/media-type.js';
import { decodeContent } from '../../translators/onem2m/content.js';
import { decodeOptionsFor } from '../../translators/onem2m/message.js';
import { requestOf, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { statusOfError, statusOfRsc } from '../../translators/onem2m/status.js';
import { withOriginator } from '../../access/principals.js';
import type { Resources } from '../resources.js';
import type { Reply, Request, Service } from '../service.js';
import type { Operations } from './operations.js';
import { offerFor, replyOf, responseOfError } from './representation.js';

export const PRIMITIVE_PATH = '/.bridge/primitive';

/** Takes a whole request primitive, and answers with a response primitive. */
export class PrimitiveService implements Service {
  readonly methods = ['POST'];

  constructor(
    private readonly resources: Resources,
    private readonly operations: Operations,
  ) {}

  claims({ target }: Request): boolean {
    return target.path === PRIMITIVE_PATH;
  }

  async serve(request: Request, context: Context): Promise<Reply> {
    if (request.method !== 'POST') throw new BridgeError('not-allowed', `${PRIMITIVE_PATH} takes only POST`);
    const options = decodeOptionsFor(request.contentType, this.resources.options);
    const body = await request.body.read();
    const format: Format = options.format ?? detectFormat(body);
    const type = offerFor(options.format ? request.contentType?.type : `application/${format}`).choose(request.accept);
    const document = decodeContent(body, options);
    const wrapped = document['m2m:rqp'] ?? document.rqp;
    const answer = (status: Status, response: ResponsePrimitive): Reply =>
      reply(status, response, type, isMap(wrapped));

    try {
      const primitive = requestOf(document);
      const caller = withOriginator(primitive.fr, { ...context, requestId: primitive.rqi });
      const response = await this.operations.perform(primitive, caller, { isUntyped: format === 'xml' });
      return answer(statusOfRsc(response.rsc), response);
    } catch (error) {
      if (!(error instanceof BridgeError) || error.kind === 'internal') throw error;
      return answer(statusOfError(error), responseOfError(error, isMap(wrapped) ? wrapped : document));
    }
  }

  refuse(error: BridgeError, { contentType, accept }: Request): Reply {
    const type = offerFor(contentType?.type).preferred(accept) ?? 'application/json';
    return reply(statusOfError(error), responseOfError(error), type, true);
  }
}

/** A response is wrapped in `m2m:rsp` if its request was wrapped. Its parameters are in the content, as that one's were. */
function reply(status: Status, { rsc, rqi, pc, ...rest }: ResponsePrimitive, type: string, isWrapped: boolean): Reply {
  const response: ValueMap = { rsc, rqi, pc, ...rest };
  return replyOf(status, { rsc }, type, isWrapped || formatOf(type) === 'xml' ? { 'm2m:rsp': response } : response);
}
