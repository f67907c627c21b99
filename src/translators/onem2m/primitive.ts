import requestSchema from '#schemas/onem2m-request.json';
import { BridgeError, quote } from '../../base/error.js';
import { entriesOf, isMap, type Value, type ValueMap } from '../../base/value.js';
import type { DecodeOptions } from '../../formats/format.js';
import { parseInteger } from '../../formats/lexical.js';
import { schemaCheck } from '../../formats/schema.js';
import { memberType } from './attribute-table.js';
import { decodeContent } from './content.js';

export const OP = { create: 1, retrieve: 2, update: 3, delete: 4, notify: 5, discover: 6 } as const;

/** The values of Result Content that the bridge acts on. */
export const RCN = {
  nothing: 0,
  attributes: 1,
  attributesAndChildren: 4,
  attributesAndChildReferences: 5,
  originalResource: 7,
  children: 8,
  modifiedAttributes: 9,
} as const;

/** The `filterUsage` that makes a RETRIEVE a discovery. */
export const DISCOVERY = 1;
/** The `responseTypeValue` of a request that waits for its result. */
export const BLOCKING_REQUEST = 3;

/** One `attribute` condition of Filter Criteria. */
export interface AttributeFilter extends ValueMap {
  nm: string;
  val: Value;
}

export interface FilterCriteria extends ValueMap {
  lvl?: number;
  atr?: AttributeFilter[];
  catr?: AttributeFilter[];
  patr?: AttributeFilter[];
}

/** A request primitive with its short names (TS-0004, table 8.2.2-1). Parameters that are not listed here are kept. */
export interface RequestPrimitive extends ValueMap {
  op: number;
  to: string;
  fr?: string;
  rqi?: string;
  ty?: number;
  pc?: ValueMap;
  rvi?: string;
  rcn?: number;
  rt?: { rtv?: number; nu?: string[] };
  fc?: FilterCriteria;
}

export interface ResponsePrimitive extends ValueMap {
  rsc: number;
  rqi?: string;
  pc?: ValueMap;
}

const checkRequest = schemaCheck<RequestPrimitive>(requestSchema, 'the request primitive');

/** The request primitive in a decoded document, which may or may not wrap it in `m2m:rqp`. */
export function requestOf(document: Value): RequestPrimitive {
  const request = isMap(document) ? (document['m2m:rqp'] ?? document.rqp ?? document) : document;
  if (!isMap(request)) return checkRequest(request);
  const [root, ...others] = Object.keys(request);
  if (root?.includes(':') && others.length === 0) {
    throw new BridgeError('malformed', `the root of a request primitive is "m2m:rqp", not ${quote(root)}`);
  }
  return checkRequest(withNumbers(request, 'm2m:rqp'));
}

/** Many clients put numbers in quotes, as in `"op":"2"`. The content is left as it is. */
function withNumbers(parameters: ValueMap, parent: string): ValueMap {
  const typed = entriesOf(parameters).map(([name, value]) => {
    if (isMap(value)) return [name, name === 'fc' || name === 'rt' ? withNumbers(value, name) : value] as const;
    const isInteger = /^enum$|integer$/i.test(memberType(name, parent)?.type ?? '');
    const parse = (item: Value): Value => (isInteger && typeof item === 'string' ? (parseInteger(item) ?? item) : item);
    return [name, Array.isArray(value) ? value.map(parse) : parse(value)] as const;
  });
  return Object.fromEntries(typed);
}

/**
 * Reads a request primitive in JSON, XML or CBOR.
 *
 * @example
 * decodeRequest('<m2m:rqp><op>2</op><to>cse-in/dev1</to></m2m:rqp>'); // { op: 2, to: 'cse-in/dev1' }
 */
export function decodeRequest(input: Uint8Array | string, options?: DecodeOptions): RequestPrimitive {
  return requestOf(decodeContent(input, options));
}
