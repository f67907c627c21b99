import { BridgeError, quote } from '../base/error.js';
import type { LimitOptions } from '../base/limits.js';
import { decodeDocument } from '../formats/document.js';
import { detectFormat } from '../formats/format.js';
import { splitTarget } from '../formats/request-target.js';
import { decodeText } from '../formats/text.js';
import { documentKind } from './document-kind.js';
import { parseHttpText } from './http-text.js';
import { checkBatch, type BatchItem } from './ocf/batch.js';
import { IF } from './ocf/interfaces.js';
import { fromRequestTarget, type HttpRequest, type StyleOptions } from './onem2m/http-binding.js';
import { fromHttpRequest } from './onem2m/message.js';
import { decodeRequest, type RequestPrimitive } from './onem2m/primitive.js';

/** A RETRIEVE is its target, and an UPDATE its payload. */
export type BatchRequest = { readonly retrieve: string } | { readonly update: BatchItem[] };

/** `http` is the message, if the request was written as one. */
export type WrittenRequest = ({ readonly primitive: RequestPrimitive } | BatchRequest) & {
  readonly http?: HttpRequest;
};

type Options = StyleOptions & LimitOptions;

/** Reads a oneM2M request or an OCF batch in any form that people write one in. */
export function parseWrittenRequest(bytes: Buffer, options: Options): WrittenRequest {
  // What is neither XML nor CBOR counts as JSON, and HTTP is among that.
  const asHttp = detectFormat(bytes) === 'json' ? parseWrittenHttp(bytes, options) : undefined;
  if (asHttp) return asHttp;
  const kind = documentKind(bytes, options);
  if (kind === 'senml') throw new BridgeError('malformed', 'this is a SenML pack, and not a oneM2M or OCF request');
  return kind === 'batch' ? batchUpdateOf(bytes, options) : { primitive: decodeRequest(bytes, options) };
}

/** The same for an HTTP request or a lone request target, if the bytes are one. */
export function parseWrittenHttp(bytes: Buffer, options: Options): WrittenRequest | undefined {
  const http = parseHttpText(bytes);
  if (http) return { ...(batchRequestOf(http, options) ?? { primitive: fromHttpRequest(http, options) }), http };
  const text = decodeText(bytes).trim();
  if (!isRequestTarget(text)) return undefined;
  return (
    batchRequestOf({ method: 'GET', target: text, headers: {} }, options) ?? {
      primitive: fromRequestTarget(text, options),
    }
  );
}

/** A path, a URL, or a CSE-relative address with a query or a fragment. */
function isRequestTarget(text: string): boolean {
  return !/\s/.test(text) && /^(\/|[a-z]+:\/\/|[^{[]*[?#])/i.test(text);
}

function batchUpdateOf(bytes: Uint8Array, { limits }: LimitOptions): BatchRequest {
  return { update: checkBatch(decodeDocument(bytes, { limits })) };
}

/** The batch request that an HTTP request is, if its target names the batch interface. */
function batchRequestOf({ method, target, body }: HttpRequest, options: LimitOptions): BatchRequest | undefined {
  const url = splitTarget(target);
  if (!url.query.some(([key, value]) => key === 'if' && value === IF.batch)) return undefined;
  if (method === 'GET') return { retrieve: target };
  if (method === 'POST') return batchUpdateOf(body ?? Buffer.alloc(0), options);
  throw new BridgeError('not-allowed', `the batch interface takes GET and POST, not ${quote(method)}`);
}
