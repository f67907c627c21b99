import { BridgeError } from '../../base/error.js';
import type { Config } from '../../config/config.js';
import { readInput } from '../../config/files.js';
import { decodeResources } from '../../config/resource-file.js';
import { splitTarget } from '../../formats/request-target.js';
import { formatHttpText } from '../../translators/http-text.js';
import { recordsToBatch, toFetchPack, toPatchPack } from '../../translators/ocf/batch.js';
import { parseQuery } from '../../translators/ocf/query.js';
import type { BatchRequest } from '../../translators/written-request.js';
import { printLine, printPack } from '../output.js';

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
