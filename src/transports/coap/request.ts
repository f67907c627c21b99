import { mediaTypeOf } from '../../coap/content-formats.js';
import {
  formatTarget,
  getOption,
  getOptions,
  getUint,
  METHOD,
  OPTION,
  targetOf,
  type CoapRequest,
} from '../../coap/index.js';
import { splitTarget } from '../../formats/request-target.js';
import { ANY_TAG, requestIdOf, type Conditions, type Request } from '../../services/service.js';
import { endpointsFor } from './endpoints.js';
import { fromOptions } from './onem2m-options.js';

const METHODS = new Map<string, string>([
  ...Object.entries(METHOD).map(([name, code]) => [code, name] as const),
  [METHOD.iPATCH, 'PATCH'],
]);
/** TS-0008, clause 6.2.1: a non-blocking request is a POST with its operation in the query. */
const OPERATIONS = new Map([
  ['op=1', 'POST'],
  ['op=2', 'GET'],
  ['op=3', 'PUT'],
  ['op=4', 'DELETE'],
  ['op=5', 'POST'],
]);

export function requestOf(message: CoapRequest, host: string): Request {
  const parameters = fromOptions(message);
  const { path, query } = targetOf(message);
  const operation = parameters && message.code === METHOD.POST ? query.find((item) => OPERATIONS.has(item)) : undefined;
  const [format, accept] = [OPTION.contentFormat, OPTION.accept].map((number) => getUint(message, number));
  const body = (): Promise<Buffer> => Promise.resolve(message.payload);
  return {
    transport: 'coap',
    id: requestIdOf(parameters?.rqi),
    caller: message.peer.address,
    credentials: message.identity === undefined ? undefined : { oscore: message.identity },
    method: OPERATIONS.get(operation ?? '') ?? METHODS.get(message.code) ?? message.code,
    target: splitTarget(formatTarget({ path, query: query.filter((item) => item !== operation) })),
    contentType: format === undefined ? undefined : { type: mediaTypeOf(format), parameters: {} },
    accept: accept === undefined ? undefined : mediaTypeOf(accept),
    parameters,
    conditions: conditionsOf(message),
    body: { peek: body, read: body },
    observe: message.observe,
    coap: { isMulticast: message.multicast, endpoints: () => endpointsFor(message, host) },
  };
}

/** RFC 7252, 5.10.6.2 and 5.10.8. */
function conditionsOf(message: CoapRequest): Conditions {
  const tags = (number: number): string[] => getOptions(message, number).map((tag) => tag.toString('hex') || ANY_TAG);
  return {
    match: tags(OPTION.ifMatch),
    noneMatch: getOption(message, OPTION.ifNoneMatch) ? [ANY_TAG] : tags(OPTION.etag),
  };
}
