import { BridgeError, quote } from '../../base/error.js';
import type { Status } from '../../base/status.js';
import { isMap, type ValueMap } from '../../base/value.js';
import type { Context } from '../../engine/tree.js';
import { detectFormat, type Format } from '../../formats/format.js';
import { formatOf } from '../../formats/media-type.js';
import { decodeContent } from '../../translators/onem2m/content.js';
import { primitiveOfTarget } from '../../translators/onem2m/http-binding.js';
import { decodeOptionsFor } from '../../translators/onem2m/message.js';
import { OP, requestOf, type RequestPrimitive, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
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
  readonly passesTimesOn = true;

  constructor(
    private readonly resources: Resources,
    private readonly operations: Operations,
  ) {}

  claims(request: Request): boolean {
    return request.target.path === PRIMITIVE_PATH || isFetchOfPrimitive(request);
  }

  async serve(request: Request, context: Context): Promise<Reply> {
    const isFetch = isFetchOfPrimitive(request);
    if (request.method !== 'POST' && !isFetch)
      throw new BridgeError('not-allowed', `${PRIMITIVE_PATH} takes only POST`);
    const options = decodeOptionsFor(request.contentType, this.resources.options);
    const body = await request.body.read();
    const format: Format = options.format ?? detectFormat(body);
    const type = offerFor(options.format ? request.contentType?.type : `application/${format}`).choose(request.accept);
    const document = decodeContent(body, options);
    const wrapped = document['m2m:rqp'] ?? document.rqp;
    const answer = (status: Status, response: ResponsePrimitive): Reply =>
      reply(status, response, type, isMap(wrapped));

    try {
      const primitive = isFetch ? retrieveOf(request, isMap(wrapped) ? wrapped : document) : requestOf(document);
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

/** Since Release 5, the CoAP binding sends a RETRIEVE as a FETCH of its primitive. */
function isFetchOfPrimitive({ method, contentType }: Request): boolean {
  return method === 'FETCH' && contentType?.type.includes('vnd.onem2m-preq') === true;
}

/** The primitive may leave out what the message says: the operation, the target, and the parameters in its options. */
function retrieveOf({ target, parameters }: Request, given: ValueMap): RequestPrimitive {
  const hasPath = target.path !== '/' && target.path !== PRIMITIVE_PATH;
  const { to, ...inTarget } = primitiveOfTarget(target, 'binding');
  if (inTarget.pc && given.pc) throw new BridgeError('malformed', 'both the target and the primitive name attributes');
  const primitive = requestOf({ ...parameters, ...inTarget, ...(hasPath && { to }), ...given });
  if (primitive.op !== OP.retrieve) throw new BridgeError('malformed', 'a FETCH can only carry a RETRIEVE');
  if (hasPath && primitive.to !== to)
    throw new BridgeError('malformed', `the primitive is for ${quote(primitive.to)}, but was sent to ${quote(to)}`);
  return primitive;
}

/** A response is wrapped in `m2m:rsp` if its request was wrapped. Its parameters are in the content, as that one's were. */
function reply(status: Status, { rsc, rqi, pc, ...rest }: ResponsePrimitive, type: string, isWrapped: boolean): Reply {
  const response: ValueMap = { rsc, rqi, pc, ...rest };
  return replyOf(status, { rsc }, type, isWrapped || formatOf(type) === 'xml' ? { 'm2m:rsp': response } : response);
}
