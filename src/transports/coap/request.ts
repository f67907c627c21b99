import { mediaTypeOf } from '../../coap/content-formats.js';
import {
  formatTarget,
  getOption,
  getOptions,
  getUint,
  METHOD,
  OPTION,
  targetOf,
  type CoapMessage,
  type CoapRequest,
} from '../../coap/index.js';
import { splitTarget } from '../../formats/request-target.js';
import {
  bodyOf,
  ANY_TAG,
  requestIdOf,
  type Answered,
  type Conditions,
  type Credentials,
  type Request,
} from '../../services/service.js';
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

export function requestOf(message: CoapRequest, endpoints: () => string[]): Request {
  const parameters = fromOptions(message);
  const { path, query } = targetOf(message);
  const operation = parameters && message.code === METHOD.POST ? query.find((item) => OPERATIONS.has(item)) : undefined;
  const [format, accept] = [OPTION.contentFormat, OPTION.accept].map((number) => getUint(message, number));
  const type = format === undefined ? undefined : mediaTypeOf(format);
  const isRetrieve = message.code === METHOD.FETCH && isOneM2mContent(type, parameters !== undefined);
  return {
    transport: 'coap',
    id: requestIdOf(parameters?.rqi),
    caller: message.peer.address,
    credentials: credentialsOf(message),
    method: OPERATIONS.get(operation ?? '') ?? (isRetrieve ? 'GET' : methodOf(message)),
    target: splitTarget(formatTarget({ path, query: query.filter((item) => item !== operation) })),
    contentType: type === undefined ? undefined : { type, parameters: {} },
    accept: accept === undefined ? undefined : mediaTypeOf(accept),
    parameters,
    conditions: conditionsOf(message),
    body: bodyOf(message.payload),
    observe: message.observe,
    coap: { isMulticast: message.multicast, endpoints },
    hasHostApp: message.canPass,
  };
}

/** For the log, a request that was refused before it came to the router. */
export function describe(message: CoapMessage): Pick<Answered, 'requestId' | 'transport' | 'method' | 'path'> {
  return {
    requestId: requestIdOf(fromOptions(message)?.rqi),
    transport: 'coap',
    method: methodOf(message),
    path: formatTarget({ ...targetOf(message), query: [] }),
  };
}

function methodOf({ code }: CoapMessage): string {
  return METHODS.get(code) ?? code;
}

/** A FETCH of such content, as of `m2m:atrl`, is a RETRIEVE. One of a whole primitive has a service of its own. */
function isOneM2mContent(type = '', hasParameters: boolean): boolean {
  return type.includes('vnd.onem2m-res') || (hasParameters && /^application\/(json|xml|cbor)$/.test(type));
}

/** OSCORE inside DTLS is from end to end, so it is the one that names the caller. */
function credentialsOf({ identity, dtls }: CoapRequest): Credentials | undefined {
  const key = identity ?? dtls?.psk;
  return key === undefined ? dtls && { certificate: dtls.certificate } : { key };
}

/** RFC 7252, 5.10.6.2 and 5.10.8. */
function conditionsOf(message: CoapRequest): Conditions {
  const tags = (number: number): string[] => getOptions(message, number).map((tag) => tag.toString('hex') || ANY_TAG);
  return {
    match: tags(OPTION.ifMatch),
    noneMatch: getOption(message, OPTION.ifNoneMatch) ? [ANY_TAG] : tags(OPTION.etag),
  };
}
