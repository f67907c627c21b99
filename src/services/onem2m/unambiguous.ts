import { isUtf8 } from 'node:buffer';
import { BridgeError, quote } from '../../base/error.js';
import { asBuffer } from '../../base/value.js';
import { formatOf, type MediaType } from '../../formats/media-type.js';
import { percentDecode, type RequestTarget } from '../../formats/request-target.js';
import { segmentsOf, urlPathOf } from '../../translators/onem2m/address.js';
import { OP, type RequestPrimitive } from '../../translators/onem2m/primitive.js';
import { queryOf } from '../../translators/onem2m/query.js';
import type { CseMount } from '../../trees/mount.js';

// A request that has been judged may go on as it came only if the CSE cannot read anything else into it.

/** The bridge takes these for conditions on attributes. A CSE might take them for the parameters of these names. */
const PARAMETER = /^(op|to|fr|pc|rt|rcn|arp|smf|atrl|ty)$/i;
/** A CSE that decodes a query before it splits it would find another parameter here. */
const HIDDEN_PARAMETER = /[&;][\w.]+=/;
const PLAIN_KEY = /^[\w.]+$/;
const PLAIN_VALUE = /^[\w.+%:,*/-]*$/;
/** A string, and the colon after it if it is a key, or a brace. */
const JSON_TOKEN = /("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[{}]/g;
/** A comment or a document type; another encoding; a name in an element; an attribute in a namespace that the bridge skips. */
const UNUSUAL_XML =
  /<!(?!\[CDATA\[)|encoding\s*=\s*["'](?!utf-8)|<(\w+:)?rn[\s>]|\s(?!xmlns:|xsi:)[\w.-]+:[\w.-]+\s*=/i;

/** Refuses a request in whose query a CSE could find parameters that the primitive does not have. */
export function refuseHiddenParameters(request: RequestPrimitive): void {
  const { op, fc = {} } = request;
  // Some clients name the type of a new resource in the query, and the bridge has gone by the media type.
  const namesType = fc.ty !== undefined && (op === OP.create || op === OP.notify);
  const doubtful =
    (namesType ? 'ty' : fc.atr?.find(({ nm }) => PARAMETER.test(nm))?.nm) ??
    queryOf(request)
      .map(percentDecode)
      .find((item) => HIDDEN_PARAMETER.test(item));
  if (doubtful !== undefined)
    throw new BridgeError('denied', `the rules cannot judge what a CSE makes of the query's ${quote(doubtful)}`);
}

/** The query to send: the caller's own if it is plain, and else the primitive's. */
export function judgedQuery({ query }: RequestTarget, request: RequestPrimitive): string {
  const isPlain = query.every(([key, value]) => PLAIN_KEY.test(key) && PLAIN_VALUE.test(value));
  const items = isPlain ? query.map((item) => item.join('=')) : queryOf(request);
  return items.length > 0 ? `?${items.join('&')}` : '';
}

/**
 * Whether a request's path spells out the structured address that was judged, in one of the binding's three forms. Any
 * other spelling is one that the bridge has resolved or mended, and the CSE might find another resource at it.
 */
export function spellsOut({ path: given }: RequestTarget, judged: string, cse: CseMount): boolean {
  if (cse.isUnstructured(judged)) return false;
  const { rn, csi, spi } = cse.identity;
  const below = segmentsOf(judged).slice(1);
  const prefixes = csi === undefined ? [] : [`/~${csi}`, ...(spi === undefined ? [] : [`/_${spi.slice(1)}${csi}`])];
  const relative = urlPathOf({ prefix: 0, segments: [rn, ...below] }, 'binding');
  const spellings = [relative, ...prefixes.map((prefix) => prefix + relative), ...(below.length === 0 ? prefixes : [])];
  return spellings.includes(given.replace(/\/$/, ''));
}

/** Whether any reader finds in a body what the bridge has decoded from it. */
export function isUnambiguous(body: Uint8Array, contentType: MediaType | undefined): boolean {
  if (body.length === 0) return true;
  const format = formatOf(contentType?.type ?? '');
  // The CBOR reader refuses a key that occurs twice.
  if (format === undefined || format === 'cbor') return format !== undefined;
  if (!/^utf-?8$/i.test(contentType?.parameters.charset ?? 'utf-8') || !isUtf8(body) || body.includes(0)) return false;
  const text = asBuffer(body).toString();
  return format === 'json' ? !repeatsKey(text) : !UNUSUAL_XML.test(text);
}

/** Of two members with one name, some parsers keep the first, some the last, and some both. The text is valid JSON. */
function repeatsKey(json: string): boolean {
  const objects: Set<string>[] = [];
  for (const [token, key, colon] of json.matchAll(JSON_TOKEN)) {
    if (token === '{') objects.push(new Set());
    else if (token === '}') objects.pop();
    else if (key !== undefined && colon !== undefined) {
      const [keys, name] = [objects.at(-1), JSON.parse(key) as string];
      if (keys?.has(name)) return true;
      keys?.add(name);
    }
  }
  return false;
}
