import { merge } from '../../base/collections.js';
import { isKind } from '../../base/error.js';
import { stringifyJson } from '../../formats/json.js';
import { aggregate, aggregatedResponses } from '../../translators/onem2m/aggregate.js';
import { OP, type RequestPrimitive, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { errorOfResponse, isSuccess } from '../../translators/onem2m/status.js';

/** A RETRIEVE on behalf of an originator. */
export interface Read extends RequestPrimitive {
  fr: string;
}

/** Asks the CSE itself. */
export type Reader = (read: Read) => Promise<ResponsePrimitive>;

/** A RETRIEVE of a resource's attributes, from the same caller as another request. */
export function plainRetrieve({ fr, rvi, tkns }: RequestPrimitive, to: string): RequestPrimitive {
  return { op: OP.retrieve, to, fr, rvi, tkns };
}

/** Equal for reads that one response can answer. Every parameter counts but those that only label the message. */
export function keyOf({ rqi, ot, ...parameters }: Read): string {
  return stringifyJson(parameters);
}

/** A non-blocking request makes a resource of its own, and a polling channel hands out each message once. */
export function hasEffect({ rt, to }: Read): boolean {
  return rt !== undefined || to.endsWith('/pcu');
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
