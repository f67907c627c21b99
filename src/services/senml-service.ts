import { BridgeError, quote } from '../base/error.js';
import { SUCCESS } from '../base/status.js';
import { inSlices, type Work } from '../base/work.js';
import type { Context } from '../engine/tree.js';
import type { Format } from '../formats/format.js';
import { formatOf, Offer } from '../formats/media-type.js';
import type { RequestTarget } from '../formats/request-target.js';
import { decoding, encoding } from '../senml/codecs/in-pages.js';
import { compacting } from '../senml/compact.js';
import type { ResolvedRecord, SenmlRecord } from '../senml/record.js';
import { namesAttributes, primitiveOfTarget } from '../translators/onem2m/http-binding.js';
import { fetchRecordsFor } from '../translators/onem2m/packs.js';
import { partialRetrieveOf } from '../translators/onem2m/partial-retrieve.js';
import { entityTag, preconditionOf } from './entity-tag.js';
import { addressOf, type Resources } from './resources.js';
import type { Owner, Reply, Request } from './service.js';

const PACK_TYPES = ['application/senml+json', 'application/senml+cbor', 'application/senml+xml'];
const PLAIN_TYPES = ['application/json', 'application/cbor', 'application/xml'];
export const ETCH_TYPES = ['application/senml-etch+json', 'application/senml-etch+cbor'];
/** LwM2M sends its Fetch and Patch Packs as ordinary packs. */
const REQUEST_TYPES = { rfc: ETCH_TYPES, lwm2m: [...ETCH_TYPES, ...PACK_TYPES.slice(0, 2)] };

/** With a wildcard, or where the caller prefers a plain type, SenML does not come first. */
const CLAIM = new Offer([...PLAIN_TYPES, ...PACK_TYPES]);
const JSON_FIRST = new Offer([...PACK_TYPES, ...PLAIN_TYPES]);
const CBOR_FIRST = new Offer(['application/senml+cbor', ...JSON_FIRST.types]);

/** GET, FETCH and PATCH in SenML. */
export class SenmlService implements Owner {
  readonly methods = ['GET', 'FETCH', 'PATCH'];

  constructor(private readonly resources: Resources) {}

  claims({ method, contentType, accept, parameters }: Request): boolean {
    if (contentType?.type.startsWith('application/senml')) return true;
    if (method === 'GET') return PACK_TYPES.includes(CLAIM.preferred(accept) ?? '');
    return (method === 'FETCH' || method === 'PATCH') && !parameters;
  }

  /** Whatever the bridge holds is SenML, if it is nothing else. */
  async owns(request: Request, context: Context): Promise<boolean> {
    return (await this.resources.passageFor(request, context)) === undefined;
  }

  async serve(request: Request, caller: Context): Promise<Reply> {
    const { engine, mounts } = this.resources;
    const { target, context } = await mounts.targetOf(addressOf(request.target), caller);
    switch (request.method) {
      case 'GET':
        return this.get(target, request, context);
      case 'FETCH':
      case 'POST': {
        const type = (this.formatOf(request) === 'cbor' ? CBOR_FIRST : JSON_FIRST).choose(request.accept);
        return respond(type, await engine.fetch(target, await this.packOf(request), context));
      }
      case 'PATCH':
        await engine.patch(
          target,
          await this.packOf(request),
          context,
          preconditionOf(request.conditions, engine, target, context),
        );
        return { status: SUCCESS.changed };
      default:
        throw new BridgeError('not-allowed', `SenML resources take GET, FETCH and PATCH, not ${quote(request.method)}`);
    }
  }

  private async get(target: string, { target: url, accept }: Request, context: Context): Promise<Reply> {
    const { engine, mounts } = this.resources;
    const type = JSON_FIRST.choose(accept);
    // A `#rec=` fragment is for the client to apply (RFC 8428, section 9).
    const sent = url.fragment?.startsWith('rec=') ? { ...url, fragment: undefined } : url;
    const partial = namesAttributes(sent) ? partialRetrieveOf(primitiveOfTarget(sent, 'binding')) : undefined;
    if (!partial) return respond(type, await engine.read(target, levelOf(url), context), levelOf(url));
    const path = await mounts.resolve(target, context);
    return respond(type, await engine.fetch(path, fetchRecordsFor(path, partial.attributes), context));
  }

  private async packOf(request: Request): Promise<SenmlRecord[]> {
    const { dialect, limits } = this.resources.options;
    const options = {
      dialect,
      limits,
      format: this.formatOf(request),
      charset: request.contentType?.parameters.charset,
    };
    return inSlices(decoding(await request.body.read(), options));
  }

  private formatOf({ contentType }: Request): Format | undefined {
    const types = REQUEST_TYPES[this.resources.options.dialect ?? 'rfc'];
    if (contentType && types.includes(contentType.type)) return formatOf(contentType.type);
    const given = contentType ? `, not ${quote(contentType.type)}` : ', and the request names no type';
    throw new BridgeError('unsupported-type', `a Fetch or Patch Pack must be ${types.join(' or ')}${given}`);
  }
}

function levelOf({ query }: RequestTarget): number {
  const text = query.find(([key]) => key === 'lvl')?.[1] ?? '0';
  if (/^\d+$/.test(text)) return Number(text);
  throw new BridgeError('malformed', `the query parameter "lvl" must be an integer from 0, not ${quote(text)}`);
}

/** `depth` is that of the read, if the Records are not a Fetch Pack's selection. */
function respond(type: string, records: readonly ResolvedRecord[], depth?: number): Reply | Promise<Reply> {
  return inSlices(replyOf(type, records, depth));
}

function* replyOf(type: string, records: readonly ResolvedRecord[], depth: number | undefined): Work<Reply> {
  const format = formatOf(type);
  const content = { type, bytes: yield* encoding(yield* compacting(records), format) };
  return { status: SUCCESS.content, content, etag: yield* entityTag(records, depth, format) };
}
