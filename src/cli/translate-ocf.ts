import { BridgeError, quote } from '../base/error.js';
import type { Config } from '../config/config.js';
import { readInput } from '../config/files.js';
import { decodeResources } from '../config/resource-file.js';
import { decodeDocument } from '../formats/document.js';
import { splitTarget } from '../formats/request-target.js';
import { checkBatch, recordsToBatch, toFetchPack, toPatchPack, type BatchItem } from '../translators/ocf/batch.js';
import { IF } from '../translators/ocf/interfaces.js';
import { parseQuery } from '../translators/ocf/query.js';
import type { HttpRequest } from '../translators/onem2m/http-binding.js';
import { formatHttpText } from './http-text.js';
import { printLine, printPack } from './output.js';

/** A RETRIEVE is its target, and an UPDATE its payload. */
export type BatchRequest = { readonly retrieve: string } | { readonly update: BatchItem[] };

export function batchUpdateOf(bytes: Uint8Array, { limits }: Config): BatchRequest {
  return { update: checkBatch(decodeDocument(bytes, { limits })) };
}

/** The batch request that an HTTP request is, if its target names the batch interface. */
export function batchRequestOf({ method, target, body }: HttpRequest, config: Config): BatchRequest | undefined {
  const url = splitTarget(target);
  if (!url.query.some(([key, value]) => key === 'if' && value === IF.batch)) return undefined;
  if (method === 'GET') return { retrieve: target };
  if (method === 'POST') return batchUpdateOf(body ?? Buffer.alloc(0), config);
  throw new BridgeError('not-allowed', `the batch interface takes GET and POST, not ${quote(method)}`);
}

export async function translateBatch(request: BatchRequest, to: string, config: Config): Promise<void> {
  if (to !== 'senml') throw new BridgeError('invalid', `an OCF batch has no "--to ${to}", which is a form of oneM2M's`);
  if ('update' in request) return printPack(toPatchPack(request.update, config));

  const files = config.load ?? [];
  const records = await Promise.all(files.map((file) => readInput(file, (bytes) => decodeResources(bytes, config))));
  if (files.length > 0) return printPack(toFetchPack(request.retrieve, recordsToBatch(records.flat()), config));

  // A Fetch Record names one Property. Where those are unknown, the equal of a RETRIEVE is a read of the members.
  const url = splitTarget(request.retrieve);
  if (parseQuery(url).selectors.size > 0)
    throw new BridgeError('invalid', 'selectors need the links of the collection: give its resources with --load');
  printLine(formatHttpText({ method: 'GET', target: url.path, headers: { Accept: 'application/senml+json' } }));
}
