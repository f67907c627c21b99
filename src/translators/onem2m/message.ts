import { merge } from '../../base/collections.js';
import { BridgeError, quote } from '../../base/error.js';
import type { LimitOptions } from '../../base/limits.js';
import { isMap, type ValueMap } from '../../base/value.js';
import type { DecodeOptions } from '../../formats/format.js';
import { formatOf, parseMediaType, type MediaType } from '../../formats/media-type.js';
import { splitTarget, type RequestTarget } from '../../formats/request-target.js';
import type { AddressStyle } from './address.js';
import { decodeContent } from './content.js';
import { fromHeaders, operationOf, primitiveOfTarget, type HttpRequest, type StyleOptions } from './http-binding.js';
import { attributeNames } from './partial-retrieve.js';
import type { RequestPrimitive } from './primitive.js';

/** What the HTTP and CoAP bindings have in common. */
export interface Message {
  readonly method: string;
  readonly target: RequestTarget;
  /** The primitive parameters in its headers or options. */
  readonly parameters?: ValueMap;
  readonly contentType?: MediaType;
  readonly content?: ValueMap;
}

export function primitiveOfMessage(
  { method, target, parameters = {}, contentType, content }: Message,
  style: AddressStyle,
): RequestPrimitive {
  const inTarget = primitiveOfTarget(target, style);
  const ty = resourceTypeOf(contentType) ?? (typeof parameters.ty === 'number' ? parameters.ty : undefined);
  const request: RequestPrimitive = merge(parameters, inTarget);
  request.op = operationOf(method, ty);
  if (ty !== undefined) request.ty = ty;
  if (inTarget.rt && isMap(parameters.rt)) request.rt = { ...parameters.rt, ...inTarget.rt };
  if (content) request.pc = inTarget.pc ? joinContent(inTarget.pc, content) : content;
  return request;
}

function joinContent(inTarget: ValueMap, content: ValueMap): ValueMap {
  return { ...content, 'm2m:atrl': [inTarget, content].flatMap((each) => attributeNames(each['m2m:atrl'])) };
}

function resourceTypeOf(contentType: MediaType | undefined): number | undefined {
  const ty = contentType?.parameters.ty;
  if (ty === undefined) return undefined;
  if (/^\d{1,9}$/.test(ty)) return Number(ty);
  throw new BridgeError('malformed', `the media type's "ty" must be an integer, not ${quote(ty)}`);
}

/** What a client sends when its user has not said. */
const UNSPECIFIC_TYPES = ['', 'application/x-www-form-urlencoded', 'application/octet-stream'];

/** How to decode a body of a media type. Where that says nothing, the content does. */
export function decodeOptionsFor(contentType: MediaType | undefined, { limits }: LimitOptions): DecodeOptions {
  const type = contentType?.type ?? '';
  const format = formatOf(type);
  if (!format && !UNSPECIFIC_TYPES.includes(type)) {
    throw new BridgeError('unsupported-type', `oneM2M content is JSON, XML or CBOR, not ${quote(type)}`);
  }
  return { format, charset: contentType?.parameters.charset, limits };
}

/**
 * The request primitive that an HTTP request carries (TS-0009).
 *
 * @example
 * const request = { method: 'DELETE', target: '/cse-in/dev1', headers: { 'X-M2M-Origin': 'Cdev1' } };
 * fromHttpRequest(request, { style: 'binding' }); // { op: 4, to: 'cse-in/dev1', fr: 'Cdev1' }
 */
export function fromHttpRequest(request: HttpRequest, options: StyleOptions & LimitOptions = {}): RequestPrimitive {
  const headers = Object.fromEntries(
    Object.entries(request.headers).map(([name, value]) => [name.toLowerCase(), value]),
  );
  const contentType = parseMediaType(headers['content-type'] ?? '');
  const content = request.body?.length
    ? decodeContent(request.body, decodeOptionsFor(contentType, options))
    : undefined;
  const message = {
    method: request.method,
    target: splitTarget(request.target),
    parameters: fromHeaders(headers),
    contentType,
    content,
  };
  return primitiveOfMessage(message, options.style ?? 'plain');
}
