import { pagesOf } from '../base/collections.js';
import { BridgeError, quote } from '../base/error.js';
import { SUCCESS } from '../base/status.js';
import { isMap } from '../base/value.js';
import { inSlices, STEP_ITEMS, type Work } from '../base/work.js';
import { byAttribute } from '../engine/fetch.js';
import type { Context } from '../engine/tree.js';
import type { Format } from '../formats/format.js';
import { formatOf, Offer } from '../formats/media-type.js';
import { decoding, encoding } from '../senml/codecs/in-pages.js';
import { compacting } from '../senml/compact.js';
import { attributeOf, depthOf, joinName, resourceOf } from '../senml/name.js';
import type { ResolvedRecord, SenmlRecord } from '../senml/record.js';
import { CSV_TYPE, formatCsv } from '../senml/tabular.js';
import { CONTENT } from '../translators/onem2m/history.js';
import { fetchRecordsFor } from '../translators/onem2m/packs.js';
import { hasHistory } from '../translators/onem2m/resource-type.js';
import { entityTag, preconditionOf } from './entity-tag.js';
import { addressOf, type Resources } from './resources.js';
import { namesRange, parametersOf } from './senml-query.js';
import { TO_HOST_APP, type Owner, type Passage, type Reply, type Request } from './service.js';

const PACK_TYPES = ['application/senml+json', 'application/senml+cbor', 'application/senml+xml'];
/** The types in which only Records are served. */
const RECORD_TYPES = [...PACK_TYPES, CSV_TYPE];
const PLAIN_TYPES = ['application/json', 'application/cbor', 'application/xml'];
export const ETCH_TYPES = ['application/senml-etch+json', 'application/senml-etch+cbor'];
/** LwM2M sends its Fetch and Patch Packs as ordinary packs. */
const REQUEST_TYPES = { rfc: ETCH_TYPES, lwm2m: [...ETCH_TYPES, ...PACK_TYPES.slice(0, 2)] };
/** An Object, and perhaps an Instance and a Resource. LwM2M's Read gives all that lies below one. */
const LWM2M_PATH = /^\d{1,5}(\/\d{1,5}){0,2}$/;
const VALUE_FIELDS = ['v', 'vs', 'vb', 'vd', 'vlo', 's', 'bv', 'bs'];

/** With a wildcard, or where the caller prefers a plain type, SenML does not come first. */
const CLAIM = new Offer([...PLAIN_TYPES, ...RECORD_TYPES]);
const JSON_FIRST = new Offer([...PACK_TYPES, ...PLAIN_TYPES, CSV_TYPE]);
const CBOR_FIRST = new Offer(['application/senml+cbor', ...JSON_FIRST.types]);

/** SenML's operations: GET, FETCH, PATCH, a POST of readings, and DELETE. */
export class SenmlService implements Owner {
  readonly methods = ['GET', 'FETCH', 'PATCH', 'POST', 'DELETE'];

  constructor(private readonly resources: Resources) {}

  claims({ method, target, contentType, accept, parameters, hasHostApp }: Request): boolean {
    if (contentType?.type.startsWith('application/senml')) return true;
    const prefers = (types: string[]): boolean => types.includes(CLAIM.preferred(accept) ?? '');
    if (method === 'GET') return prefers(RECORD_TYPES);
    // A CSE might pass over a range that it does not know, and delete everything.
    if (method === 'DELETE') return (namesRange(target) && !hasHostApp) || (prefers(PACK_TYPES) && !parameters);
    return (method === 'FETCH' || method === 'PATCH') && !parameters;
  }

  isRepeatable(): boolean {
    return true;
  }

  /** Whatever the bridge holds is SenML, if it is nothing else. */
  async owns(request: Request, context: Context): Promise<boolean> {
    return (await this.resources.passageFor(request, context)) === undefined;
  }

  async serve(request: Request, caller: Context): Promise<Reply | Passage> {
    // The application that hosts the bridge may serve CSV of its own.
    const mayBeOwnCsv = request.hasHostApp && request.method === 'GET' && CLAIM.preferred(request.accept) === CSV_TYPE;
    if (mayBeOwnCsv && (await this.resources.passageFor(request, caller)) === TO_HOST_APP) return TO_HOST_APP;
    const { engine, mounts } = this.resources;
    const { target, context } = await mounts.targetOf(addressOf(request.target), caller);
    const { method, conditions } = request;
    const condition = preconditionOf(conditions, engine, target, context);
    switch (method) {
      case 'GET':
        return this.get(target, request, context);
      case 'FETCH':
        return this.fetch(target, await this.packOf(request), request, context);
      case 'POST': {
        const pack = await this.packOf(request);
        if (this.isFetchPack(pack, request)) return this.fetch(target, pack, request, context);
        const { isDryRun } = parametersOf(request.target, 'POST');
        await engine.append(target, pack, isDryRun ? { ...context, isDryRun } : context, condition);
        return { status: SUCCESS.changed };
      }
      case 'PATCH':
        parametersOf(request.target, method);
        await engine.patch(target, await this.packOf(request), context, condition);
        return { status: SUCCESS.changed };
      case 'DELETE':
        if (condition) throw new BridgeError('malformed', 'a SenML DELETE takes neither If-Match nor If-None-Match');
        if ((await request.body.peek(1)).length > 0)
          throw new BridgeError(
            'malformed',
            'a SenML DELETE takes no content: a PATCH with "v": null removes single Records',
          );
        await engine.remove(target, parametersOf(request.target, method).range, context);
        return { status: SUCCESS.deleted };
      default:
        throw new BridgeError('not-allowed', `SenML resources take ${this.methods.join(', ')}, not ${quote(method)}`);
    }
  }

  private async get(target: string, { target: url, accept }: Request, context: Context): Promise<Reply> {
    const { engine, mounts, options } = this.resources;
    const type = JSON_FIRST.choose(accept);
    const { depth, attributes, range } = parametersOf(url, 'GET');
    if (!attributes) {
      const isWhole =
        options.dialect === 'lwm2m' && LWM2M_PATH.test(target) && !url.query.some(([key]) => key === 'lvl');
      const levels = isWhole ? Infinity : depth;
      return respond(type, await engine.read(target, levels, context, range), levels);
    }
    const path = await mounts.resolve(target, context);
    if (depth === 0) return respond(type, await engine.fetch(path, fetchRecordsFor(path, attributes), context, range));

    const subtree = await engine.read(path, depth, context, range);
    const wanted = byAttribute([{ path, depth, attributes }], subtree);
    // A read gives no history of a container on its last level, and naming "con" asks for it.
    const histories = subtree
      .filter(({ n, v }) => attributeOf(n) === 'ty' && hasHistory(v) && depthOf(n) === depthOf(path) + depth + 1)
      .flatMap(({ n }) => (attributes.includes(CONTENT) ? { n: joinName(resourceOf(n), CONTENT) } : []));
    return respond(
      type,
      wanted.concat(histories.length > 0 ? await engine.fetch(path, histories, context, range) : []),
    );
  }

  private async fetch(target: string, pack: SenmlRecord[], request: Request, context: Context): Promise<Reply> {
    const type = (this.formatOf(request) === 'cbor' ? CBOR_FIRST : JSON_FIRST).choose(request.accept);
    const { range } = parametersOf(request.target, 'FETCH');
    const records = await this.resources.engine.fetch(target, pack, context, range);
    // A time may be relative to now.
    if (context.validity && pack.some(({ t, bt }) => t !== undefined || bt !== undefined)) context.validity.end();
    return respond(type, records);
  }

  /** LwM2M posts its Fetch Packs as ordinary packs, which only their lack of values tells from readings. */
  private isFetchPack(pack: readonly SenmlRecord[], { contentType }: Request): boolean {
    if (ETCH_TYPES.includes(contentType?.type ?? '')) return true;
    const hasValue = (record: unknown): boolean => isMap(record) && VALUE_FIELDS.some((field) => field in record);
    return this.resources.options.dialect === 'lwm2m' && !pack.some(hasValue);
  }

  private async packOf(request: Request): Promise<SenmlRecord[]> {
    const { dialect, limits } = this.resources.options;
    const options = {
      dialect,
      limits,
      kind: request.method === 'PATCH' ? ('patch' as const) : undefined,
      format: this.formatOf(request),
      charset: request.contentType?.parameters.charset,
    };
    return inSlices(decoding(await request.body.read(), options));
  }

  private formatOf({ method, contentType }: Request): Format | undefined {
    const isPost = method === 'POST';
    const types = isPost ? [...PACK_TYPES, ...ETCH_TYPES] : REQUEST_TYPES[this.resources.options.dialect ?? 'rfc'];
    if (contentType && types.includes(contentType.type)) return formatOf(contentType.type);
    const given = contentType ? `, not ${quote(contentType.type)}` : ', and the request names no type';
    const wanted = isPost
      ? `readings must be ${PACK_TYPES.join(' or ')}, and a Fetch Pack ${ETCH_TYPES.join(' or ')}`
      : `a Fetch or Patch Pack must be ${types.join(' or ')}`;
    throw new BridgeError('unsupported-type', wanted + given);
  }
}

/** `depth` is that of the read, if the Records are not a Fetch Pack's selection. */
function respond(type: string, records: readonly ResolvedRecord[], depth?: number): Reply | Promise<Reply> {
  return inSlices(type === CSV_TYPE ? csvReplyOf(records) : replyOf(type, records, depth));
}

function* replyOf(type: string, records: readonly ResolvedRecord[], depth: number | undefined): Work<Reply> {
  const format = formatOf(type);
  const content = { type, bytes: yield* encoding(yield* compacting(records), format) };
  return { status: SUCCESS.content, content, etag: yield* entityTag(records, depth, format) };
}

function* csvReplyOf(records: readonly ResolvedRecord[]): Work<Reply> {
  let text = formatCsv([]);
  for (const page of pagesOf(records, STEP_ITEMS)) {
    text += formatCsv(page, { head: false });
    yield;
  }
  return { status: SUCCESS.content, content: { type: `${CSV_TYPE}; charset=utf-8`, bytes: Buffer.from(text) } };
}
