import { merge } from '../../base/collections.js';
import { BridgeError, quote } from '../../base/error.js';
import type { Value, ValueMap } from '../../base/value.js';
import { parseInteger } from '../../formats/lexical.js';
import { percentDecode, percentEncode, splitTarget, type RequestTarget } from '../../formats/request-target.js';
import { parseAddress, toOfUrlPath, urlPathOf, type AddressStyle } from './address.js';
import { encodeContent } from './content.js';
import { attributeNames, partialRetrieveOf } from './partial-retrieve.js';
import { DISCOVERY, OP, type RequestPrimitive } from './primitive.js';
import { parametersOf, queryOf } from './query.js';

// TS-0009: request primitives as HTTP requests, and back.

export interface StyleOptions {
  /** The default is `plain`. */
  readonly style?: AddressStyle;
}

export interface HttpRequest {
  readonly method: string;
  readonly target: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: Uint8Array;
}

/** Header names are in lower case, as Node gives them. */
export type HttpHeaders = Readonly<Partial<Record<string, string | string[]>>>;

/** Clause 6.4: the primitive parameters that travel as headers. */
const HEADERS = new Map(
  Object.entries({
    fr: 'X-M2M-Origin',
    rsc: 'X-M2M-RSC',
    rqi: 'X-M2M-RI',
    rvi: 'X-M2M-RVI',
    gid: 'X-M2M-GID',
    ot: 'X-M2M-OT',
    rset: 'X-M2M-RST',
    rqet: 'X-M2M-RET',
    oet: 'X-M2M-OET',
    ec: 'X-M2M-EC',
    vsi: 'X-M2M-VSI',
    cnst: 'X-M2M-CTS',
    cnot: 'X-M2M-CTO',
    aus: 'X-M2M-AS',
    tkns: 'Authorization',
  }),
);
const PARAMETERS = new Map([...HEADERS].map(([parameter, header]) => [header.toLowerCase(), parameter]));
const INTEGER_PARAMETERS = new Set(['rsc', 'ec', 'cnst', 'cnot']);

const METHODS = new Map<number, string>([
  [OP.create, 'POST'],
  [OP.retrieve, 'GET'],
  [OP.update, 'PUT'],
  [OP.delete, 'DELETE'],
  [OP.notify, 'POST'],
  [OP.discover, 'GET'],
]);

/**
 * The request target of a primitive (TS-0009, clause 6.2.2). A partial retrieve's attributes go into the query.
 *
 * @example
 * toRequestTarget({ op: 2, to: 'cse-in/dev1', pc: { 'm2m:atrl': ['lbl', 'rr'] } }); // '/cse-in/dev1?atrl=lbl+rr'
 */
export function toRequestTarget(primitive: RequestPrimitive, { style = 'plain' }: StyleOptions = {}): string {
  const { request, attributes } = partialRetrieveOf(primitive) ?? { request: primitive };
  const query = queryOf(request.op === OP.discover ? { ...request, fc: { fu: DISCOVERY, ...request.fc } } : request);
  if (attributes) query.push(`atrl=${attributes.map(percentEncode).join('+')}`);
  return urlPathOf(parseAddress(request.to), style) + (query.length > 0 ? `?${query.join('&')}` : '');
}

/**
 * The RETRIEVE that a request target stands for. Attributes in its query or fragment go into the Content.
 *
 * @example
 * fromRequestTarget('/cse-in/dev1?atrl=lbl+rr', { style: 'binding' });
 * // { op: 2, to: 'cse-in/dev1', pc: { 'm2m:atrl': ['lbl', 'rr'] } }
 */
export function fromRequestTarget(target: string, { style = 'plain' }: StyleOptions = {}): RequestPrimitive {
  return primitiveOfTarget(splitTarget(target), style);
}

export function primitiveOfTarget({ path, query, fragment }: RequestTarget, style: AddressStyle): RequestPrimitive {
  const parameters = parametersOf(query.filter((item) => !isAttributeList(item)));
  const request: RequestPrimitive = merge(parameters, { op: OP.retrieve, to: toOfUrlPath(path, style) });
  const lists = query.filter(isAttributeList).map(([, value]) => value);
  if (fragment !== undefined) lists.push(fragment);
  if (lists.length > 0) request.pc = { 'm2m:atrl': attributeNames(lists.map(percentDecode)) };
  return request;
}

/** Whether a target names attributes. It never throws, so that what the bridge does not translate can pass unread. */
export function namesAttributes({ path, query, fragment }: RequestTarget): boolean {
  return fragment !== undefined || path.includes('%23') || query.some(isAttributeList);
}

function isAttributeList([key]: RequestTarget['query'][number]): boolean {
  return key === 'atrl' || /^(a|%61)(t|%74)(r|%72)(l|%6[Cc])$/.test(key);
}

/** Table 6.2.1-1: a POST is a CREATE if it names a resource type, and else a NOTIFY. */
export function operationOf(method: string, ty: number | undefined): number {
  if (method === 'POST') return ty === undefined ? OP.notify : OP.create;
  for (const [op, each] of METHODS) if (each === method) return op;
  throw new BridgeError('not-allowed', `oneM2M has no operation for the method ${quote(method)}`);
}

/**
 * The HTTP request that carries a primitive, with JSON content.
 *
 * @example
 * toHttpRequest({ op: 4, to: 'cse-in/dev1', fr: 'Cdev1' });
 * // { method: 'DELETE', target: '/cse-in/dev1', headers: { 'X-M2M-Origin': 'Cdev1', Accept: 'application/json' } }
 */
export function toHttpRequest(primitive: RequestPrimitive, options?: StyleOptions): HttpRequest {
  const request = partialRetrieveOf(primitive)?.request ?? primitive;
  const method = METHODS.get(request.op);
  if (!method) throw new BridgeError('malformed', `${request.op} is no operation`, { field: 'op' });
  const target = toRequestTarget(primitive, options);
  const headers = toHeaders(request);
  headers.Accept = 'application/json';
  if (request.rt?.nu?.length) headers['X-M2M-RTU'] = headerText(request.rt.nu.join('&'), 'nu');
  if (!request.pc || method === 'GET') return { method, target, headers };

  const ty = request.op === OP.create && request.ty !== undefined ? `;ty=${request.ty}` : '';
  return {
    method,
    target,
    headers: { ...headers, 'Content-Type': `application/json${ty}` },
    body: encodeContent(request.pc),
  };
}

/** The headers for the parameters of a request or response primitive. */
export function toHeaders(primitive: ValueMap): Record<string, string> {
  const headers: Record<string, string> = {};
  for (const parameter in primitive) {
    const header = HEADERS.get(parameter);
    const value = primitive[parameter];
    if (header && value !== undefined && value !== null) headers[header] = headerText(value, parameter);
  }
  return headers;
}

function headerText(value: Value, field: string): string {
  const itemText = (item: Value): string => (typeof item === 'object' ? '\0' : String(item));
  const text = Array.isArray(value) ? value.map(itemText).join('+') : itemText(value);
  if (/^[\t\x20-\x7e\x80-\xff]*$/.test(text)) return text;
  throw new BridgeError('malformed', 'holds something that an HTTP header cannot carry', { field });
}

/** The primitive parameters in a message's `X-M2M-*` headers, or undefined if it has none of those. */
export function fromHeaders(headers: HttpHeaders): ValueMap | undefined {
  const parameters: ValueMap = {};
  let isOneM2m = false;
  for (const name in headers) {
    isOneM2m ||= name.startsWith('x-m2m-');
    const parameter = PARAMETERS.get(name);
    const text = parameter && headers[name]?.toString();
    if (text) parameters[parameter] = INTEGER_PARAMETERS.has(parameter) ? (parseInteger(text) ?? text) : text;
  }
  if (!isOneM2m) return undefined;
  const notificationUris = headers['x-m2m-rtu']?.toString();
  return notificationUris ? { ...parameters, rt: { nu: notificationUris.split('&') } } : parameters;
}
