import { merge } from '../../base/collections.js';
import { isKind } from '../../base/error.js';
import { stringifyJson } from '../../formats/json.js';
import { aggregate, aggregatedResponses } from '../../translators/onem2m/aggregate.js';
import { OP, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { isPollingChannel } from '../../translators/onem2m/schedule.js';
import { errorOfResponse, isSuccess } from '../../translators/onem2m/status.js';
import { ENVELOPE, type LinkRequest } from './link.js';

/** A RETRIEVE on behalf of an originator. */
export interface Read extends LinkRequest {
  fr: string;
}

/** Asks the CSE itself. */
export type Reader = (read: Read) => Promise<ResponsePrimitive>;

/** A RETRIEVE of a resource's attributes, from the same caller as another request. */
export function plainRetrieve<R extends LinkRequest>(request: R, to: string): LinkRequest & Pick<R, 'fr'> {
  const { fr, rvi, tkns, [ENVELOPE]: envelope } = request;
  return { op: OP.retrieve, to, fr, rvi, tkns, [ENVELOPE]: envelope };
}

/** Equal for reads that one response can answer. Every parameter and header counts but those that only label the message. */
export function keyOf({ rqi, ot, [ENVELOPE]: envelope, ...parameters }: Read): string {
  return [stringifyJson(parameters), envelope?.key, envelope?.release, envelope?.schedule?.key].join('\n');
}

/** A non-blocking request makes a resource of its own, and a polling channel hands out each message once. */
export function hasEffect({ rt, to }: LinkRequest): boolean {
  return rt !== undefined || isPollingChannel(to);
}

/** A response as the answer to the request `rqi`, with nothing that tells of the exchange that brought it. */
export function answerTo(rqi: string | undefined, response: ResponsePrimitive): ResponsePrimitive {
  const members = aggregatedResponses(response.pc)?.map((member) => answerTo(rqi, member));
  return merge(response, { rqi, ot: undefined, pc: members ? aggregate(members) : response.pc });
}

/** Whether a response tells of trouble in the CSE or on the way to it, and so nothing of the resource. */
export function isOutage(response: ResponsePrimitive): boolean {
  return !isSuccess(response.rsc) && isKind(errorOfResponse(response, ''), 'upstream', 'timeout');
}
