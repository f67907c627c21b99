import schema from '#schemas/ocf-batch.json';
import { groupBy } from '../../base/collections.js';
import { BridgeError, quote } from '../../base/error.js';
import type { LimitOptions } from '../../base/limits.js';
import { isBytes, type ValueMap } from '../../base/value.js';
import { splitTarget } from '../../formats/request-target.js';
import { schemaCheck } from '../../formats/schema.js';
import { compactPack } from '../../senml/compact.js';
import { resourceOf } from '../../senml/name.js';
import type { NamedRecord, ResolvedRecord, SenmlRecord } from '../../senml/record.js';
import { resolvePack } from '../../senml/resolve.js';
import { IF, propertiesIn, shapeOf } from './interfaces.js';
import { isMemberLink, isQualified, type Link } from './links.js';
import { isSelected, parseQuery, type Selectors } from './query.js';
import { hrefOfPath, pathOfHref, recordsToRep, repToRecords } from './representation.js';

export interface BatchItem extends ValueMap {
  href: string;
  /** For a linked Collection it may be that one's batch, or its Links. */
  rep: ValueMap | BatchItem[] | Link[];
}

/** A batch that a caller gives. TypeScript gives an `interface` no index signature, so none is a `BatchItem`. */
export type Batch = readonly (BatchItem | { readonly href: string; readonly rep: object })[];

const checkSchema = schemaCheck<BatchItem[]>(schema, 'the batch');

/** Returns its argument if that is a batch payload, and otherwise throws an error that names the item. */
export function checkBatch(payload: unknown): BatchItem[] {
  const batch = checkSchema(payload);
  // To a JSON Schema, CBOR's bytes are an object.
  const bytes = batch.findIndex(({ rep }) => isBytes(rep));
  if (bytes >= 0) throw new BridgeError('malformed', `the batch: "${bytes}.rep" must be an object, not bytes`);
  return batch;
}

/**
 * The Records of every Resource in a batch, those of nested batches included.
 *
 * @example
 * batchToRecords([{ href: '/light/1', rep: { value: true } }]); // [{ n: 'light/1/value', vb: true }]
 */
export function batchToRecords(batch: Batch): ResolvedRecord[] {
  return checkBatch(batch).flatMap(({ href, rep }) => {
    if (!Array.isArray(rep)) return repToRecords(pathOfHref(href), rep);
    const isBatch = rep.every((item) => item.rep !== undefined);
    return isBatch ? batchToRecords(rep as Batch) : repToRecords(pathOfHref(href), { links: rep });
  });
}

/**
 * An item for each Resource that has Records, in their order.
 *
 * @example
 * recordsToBatch([{ n: 'light/1/value', vb: true }]); // [{ href: '/light/1', rep: { value: true } }]
 */
export function recordsToBatch(records: readonly NamedRecord[]): { href: string; rep: ValueMap }[] {
  const resources = groupBy(records, ({ n }) => resourceOf(n));
  return [...resources].map(([path, own]) => ({ href: hrefOfPath(path), rep: recordsToRep(path, own) }));
}

/**
 * The Patch Pack for a batch UPDATE. A pack is all or none: for items that apply or fail alone, translate each.
 *
 * @example
 * toPatchPack([{ href: '/light/1', rep: { value: true } }]); // [{ n: 'light/1/value', vb: true }]
 */
export function toPatchPack(batch: Batch, { limits }: LimitOptions = {}): SenmlRecord[] {
  const records = batchToRecords(batch);
  if (records.length > 0) return compactPack(resolvePack(records, { kind: 'patch', limits }));
  throw new BridgeError('invalid', 'the batch names no Property, and a Patch Pack cannot be empty');
}

/**
 * The Fetch Pack for a batch RETRIEVE such as `/room?if=oic.if.b&rt=oic.r.light`. A Fetch Record names one Property,
 * so this needs the baseline representations of the Collection and of what it links.
 *
 * @example
 * const room = { href: '/room', rep: { rt: ['oic.wk.col'], links: [{ href: '/light' }] } };
 * const light = { href: '/light', rep: { if: ['oic.if.a', 'oic.if.baseline'], value: true } };
 * toFetchPack('/room?if=oic.if.b', [room, light]); // [{ n: 'light/value' }]
 */
export function toFetchPack(target: string, baselines: Batch, options: LimitOptions = {}): SenmlRecord[] {
  const request = splitTarget(target);
  const records = groupBy(batchToRecords(baselines), ({ n }) => resourceOf(n));
  const propertiesAt = (path: string): ValueMap => recordsToRep(path, records.get(path) ?? []);
  const start = pathOfHref(request.path);
  if (!shapeOf(propertiesAt(start)).links)
    throw new BridgeError('not-found', `there is no collection ${quote(request.path)} among the resources`);

  const names = new Set<string>();
  const collections = new Map<string, Selectors>([[start, parseQuery(request).selectors]]);
  for (const [collection, selectors] of collections) {
    for (const link of shapeOf(propertiesAt(collection)).links ?? []) {
      if (!isMemberLink(link) || isQualified(link)) continue;
      const path = pathOfHref(link.href);
      const properties = propertiesAt(path);
      if (!isSelected({ rt: properties.rt, if: properties.if, ...link } as Link, selectors)) continue;
      const [name] = shapeOf(properties).interfaces;
      if (name === IF.batch && !collections.has(path)) collections.set(path, new Map());
      else for (const { n } of repToRecords(path, shownIn(name, properties, collections.has(path)))) names.add(n);
    }
  }
  if (names.size === 0)
    throw new BridgeError('invalid', 'the request selects no Property, and a Fetch Pack cannot be empty');
  const pack = [...names].map((n) => ({ n }));
  return compactPack(resolvePack(pack, { kind: 'fetch', limits: options.limits }));
}

function shownIn(name: string, properties: ValueMap, isSelf: boolean): ValueMap {
  if (isSelf) return propertiesIn(name, { ...properties, links: undefined });
  return name === IF.linksList ? { links: properties.links } : propertiesIn(name, properties);
}
