import { isUtf8 } from 'node:buffer';
import { BridgeError, quote } from '../../base/error.js';
import { asBuffer } from '../../base/value.js';
import { formatOf, type MediaType } from '../../formats/media-type.js';
import { percentDecode, type RequestTarget } from '../../formats/request-target.js';
import type { RequestPrimitive } from '../../translators/onem2m/primitive.js';
import { queryOf } from '../../translators/onem2m/query.js';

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

/** The query to send: the caller's own if it is plain, and else the primitive's. It refuses one that hides a parameter. */
export function judgedQuery({ query }: RequestTarget, method: string, request: RequestPrimitive): string {
  const conditions = (request.fc?.atr ?? []).map(({ nm }) => nm);
  const doubtful =
    conditions.find((name) => PARAMETER.test(name)) ??
    // Some clients name the type of a new resource there, and the bridge has judged by the media type.
    query.find(([key]) => method === 'POST' && percentDecode(key) === 'ty')?.[0] ??
    query.find((item) => HIDDEN_PARAMETER.test(percentDecode(item.join('='))))?.[0];
  if (doubtful !== undefined)
    throw new BridgeError('denied', `the rules cannot judge what a CSE makes of the query's ${quote(doubtful)}`);
  const isPlain = query.every(([key, value]) => PLAIN_KEY.test(key) && PLAIN_VALUE.test(value));
  const items = isPlain ? query.map((item) => item.join('=')) : queryOf(request);
  return items.length > 0 ? `?${items.join('&')}` : '';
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
