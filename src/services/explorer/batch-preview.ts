import { BridgeError } from '../../base/error.js';
import { decodeDocument, encodeDocument } from '../../formats/document.js';
import { percentDecode, percentEncode, splitTarget } from '../../formats/request-target.js';
import { encodePack } from '../../senml/codecs/index.js';
import { compactPack } from '../../senml/compact.js';
import { isWithin, resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { batchToRecords, checkBatch, type BatchItem } from '../../translators/ocf/batch.js';
import { IF } from '../../translators/ocf/interfaces.js';
import { hrefOfPath, pathOfHref } from '../../translators/ocf/representation.js';
import { isReply } from '../service.js';
import { matching, orNothing, withUnits, type Preview, type Scope } from './preview.js';

const JSON_TYPE = 'application/json';

export function previewRetrieve(written: string, { ocf, request, context }: Scope): Preview {
  const target = normalized(written);
  return {
    title: 'OCF batch RETRIEVE',
    isWrite: false,
    http: { method: 'GET', target, headers: { Accept: JSON_TYPE } },
    packKind: 'Fetch',
    // A Fetch Record names one Property, and only the batch itself shows which ones its Links and selectors lead to.
    async pack() {
      const retrieve = { method: 'GET', target: splitTarget(target), accept: JSON_TYPE, transport: request.transport };
      const reply = await ocf.serve(
        { ...retrieve, id: request.id, caller: request.caller, body: request.body },
        context,
      );
      const batch = checkBatch(isReply(reply) && reply.content && decodeDocument(reply.content.bytes, {}));
      return batchToRecords(batch).map(({ n }) => ({ n }));
    },
  };
}

/** `written` is the target, if the batch came with one. */
export async function previewUpdate(batch: BatchItem[], written: string | undefined, scope: Scope): Promise<Preview> {
  const pack = async (): Promise<ResolvedRecord[]> => {
    const records = batchToRecords(batch);
    return withUnits(records, await matching(records, scope).catch(orNothing));
  };
  const common = { isWrite: true, packKind: 'Patch', pack } as const;
  const target = written === undefined ? await collectionOf(batchToRecords(batch), scope) : normalized(written);
  if (target !== undefined) {
    const headers = { Accept: JSON_TYPE, 'Content-Type': JSON_TYPE };
    const http = { method: 'POST', target, headers, body: encodeDocument(batch, 'json') };
    return { ...common, title: 'OCF batch UPDATE', http };
  }
  const headers = { 'Content-Type': 'application/senml-etch+json' };
  const http = { method: 'PATCH', target: '/', headers, body: encodePack(compactPack(await pack())) };
  return { ...common, title: 'OCF batch with no collection, as a SenML PATCH', http };
}

/** The batch target of the nearest resource above some Records, if that is a Collection that has them all. */
async function collectionOf(records: ResolvedRecord[], { resources, context }: Scope): Promise<string | undefined> {
  const paths = records.map(({ n }) => resourceOf(n));
  if (paths[0] === undefined) throw new BridgeError('invalid', 'the batch names no Property');
  let parent = resourceOf(paths[0]);
  while (!paths.every((path) => isWithin(resourceOf(path), parent))) parent = resourceOf(parent);
  if (parent === '') return undefined;
  const members = new Set(
    (await resources.engine.read(parent, 0, context).catch(orNothing)).map(({ n }) => resourceOf(n)),
  );
  return paths.every((path) => members.has(path)) ? `${hrefOfPath(parent)}?if=${IF.batch}` : undefined;
}

/** A target with no host, no dot segment and nothing unescaped, so that every client sends it as it stands. */
function normalized(target: string): string {
  const { path, query } = splitTarget(target);
  const items = query.map((item) => item.map((part) => percentEncode(percentDecode(part))).join('='));
  return `${hrefOfPath(pathOfHref(path))}?${items.join('&')}`;
}
