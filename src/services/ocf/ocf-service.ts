import { BridgeError, quote } from '../../base/error.js';
import { FAILURE, SUCCESS, type Status } from '../../base/status.js';
import { newOperation } from '../../engine/operation.js';
import type { Context } from '../../engine/tree.js';
import type { TypedValue } from '../../formats/cbor-double.js';
import { decodeTypedCbor, encodeCbor, untyped } from '../../formats/cbor.js';
import { decodeDocument, encodeDocument } from '../../formats/document.js';
import { detectFormat } from '../../formats/format.js';
import { formatOf, Offer } from '../../formats/media-type.js';
import { joinName } from '../../senml/name.js';
import { isCorePath } from '../../translators/ocf/baselines.js';
import { IF, isImplemented, isInterfaceName, isOcfResource, STRUCTURE } from '../../translators/ocf/interfaces.js';
import { parseQuery, type OcfQuery } from '../../translators/ocf/query.js';
import { recordsToRep } from '../../translators/ocf/representation.js';
import type { OcfRequest } from '../../translators/ocf/request.js';
import { isOneM2m, type MountContext } from '../../trees/mount.js';
import { addressOf, type Resources } from '../resources.js';
import { refuseConditions, type Owner, type Reply, type Request } from '../service.js';
import { chooseInterface, CoreResources } from './core-resources.js';
import type { OcfHost } from './host.js';
import { LinkTargets } from './link-targets.js';
import { Listing } from './listing.js';
import { Retrieval, unwatched, type Parts } from './retrieval.js';
import { Update } from './update.js';
import type { View } from './view.js';
import { Views } from './views.js';

const OCF_TYPE = 'application/vnd.ocf+cbor';
const TYPES = ['application/json', OCF_TYPE, 'application/cbor'];
/** By the type that comes first. */
const OFFERS = new Map(TYPES.map((type) => [type, new Offer([...new Set([type, ...TYPES])])]));
const JSON_FIRST = new Offer(TYPES);

/** The bridge as an OCF Server: RETRIEVE, UPDATE and Observe of Resources and Collections. */
export class OcfService implements Owner {
  readonly methods = ['GET', 'POST'];

  private readonly parts: Parts;
  private readonly core: CoreResources;

  constructor(
    private readonly resources: Resources,
    private readonly host: OcfHost,
    onError: (error: unknown) => void,
  ) {
    const targets = new LinkTargets(resources.mounts, host);
    const views = new Views(resources, targets, host, onError);
    this.parts = { views, targets, options: resources.options };
    this.core = new CoreResources(host.directory, new Listing(resources, host, this.parts), targets);
  }

  claims({ target, accept, contentType }: Request): boolean {
    if (contentType?.type === OCF_TYPE || accept?.includes(OCF_TYPE) || isCorePath(target.path.slice(1))) return true;
    return target.query.some(([key, value]) => key === 'if' && isInterfaceName(value));
  }

  async owns(request: Request, context: Context): Promise<boolean> {
    const path = await this.resources.heldPathOf(request, context);
    if (path === undefined || isOneM2m(this.resources.mounts.mountOf(path))) return false;
    const queries = ['rt', 'if'].map((property) => ({ n: joinName(path, property) }));
    return isOcfResource(recordsToRep(path, await this.resources.mounts.select(queries, unwatched(context))));
  }

  async serve(request: Request, context: Context): Promise<Reply> {
    const reply = await this.answer(request, context);
    // A batch may have read its Links just before a member and its Link went together, which must not end an observation.
    return context.watch && reply.status === FAILURE['not-found'] ? this.answer(request, context) : reply;
  }

  private async answer(request: Request, context: Context): Promise<Reply> {
    const { method, target } = request;
    const type = this.offerFor(request).choose(request.accept);
    const query = parseQuery(target);
    const retrieval = new Retrieval(this.parts);
    const corePath = target.path.slice(1);
    let answer;
    if (isCorePath(corePath)) {
      if (method !== 'GET') throw new BridgeError('not-allowed', `${target.path} takes only GET`);
      answer = { payload: await this.core.retrieve(corePath, query, request, retrieval, context) };
    } else answer = await this.serveResource(request, query, retrieval, context);
    const { failure, isObservable } = retrieval;
    const status = failure ? FAILURE[failure.kind] : (answer.status ?? SUCCESS.content);
    return { ...replyOf(status, type, answer.payload), isObservable };
  }

  private async serveResource(
    request: Request,
    query: OcfQuery,
    retrieval: Retrieval,
    context: Context,
  ): Promise<{ status?: Status; payload: TypedValue }> {
    const { method } = request;
    if (method !== 'GET' && method !== 'POST')
      throw new BridgeError('not-allowed', `OCF resources take GET and POST, not ${quote(method)}`);
    const view = await this.viewOf(request, query.interface, context);
    const name = await this.resources.discreetly([joinName(view.path, 'if')], context, () =>
      chooseInterface(view.path, view.shape.interfaces, query.interface),
    );
    if (method === 'GET') {
      const asked = await this.asAsked(view, { interface: name, query: query.items }, context);
      return { payload: await retrieval.represent(asked, name, query.selectors, context) };
    }
    refuseConditions(request);
    const update = new Update(this.parts, this.resources, retrieval, context);
    return update.run(view, name, await this.payloadOf(request), query);
  }

  /**
   * A baseline does not tell what a device makes of a query, such as `units=F`, or of an interface of its own. The query
   * of a Collection selects Links, which is the bridge's work.
   */
  private async asAsked(view: View, request: OcfRequest, context: Context): Promise<View> {
    const { path, isOnDevice, properties, shape } = view;
    const isForDevice = !isImplemented(request.interface) || (request.query.length > 0 && !shape.links);
    if (!isOnDevice || !properties || !isForDevice) return view;
    const own: MountContext = { ...context, deviceRetrieval: { ...request, path } };
    return { ...(await this.parts.views.one(path, own)), baselineOnly: undefined };
  }

  private async viewOf({ target }: Request, name: string | undefined, context: Context): Promise<View> {
    const { mounts } = this.resources;
    const asked = await mounts.targetOf(addressOf(target), context);
    const path = await mounts.resolve(asked.target, asked.context);
    if (name !== IF.batch || !context.watch) return this.parts.views.one(path, context);
    // A batch depends on its Collection's Links. On its other Properties it depends only through a `self` Link.
    const structure = [...STRUCTURE, ...this.host.groups.marksAt(path)].map((mark) => ({ n: joinName(path, mark) }));
    await mounts.select(structure, newOperation(context));
    return this.parts.views.one(path, unwatched(context));
  }

  /** A request is answered in kind. OCF's own format is the default of a CoAP request that has OCF's marks. */
  private offerFor(request: Request): Offer {
    const first = request.contentType?.type ?? (request.coap && this.claims(request) ? OCF_TYPE : '');
    return OFFERS.get(first) ?? JSON_FIRST;
  }

  private async payloadOf({ contentType, body }: Request): Promise<TypedValue | undefined> {
    if (contentType && !TYPES.includes(contentType.type))
      throw new BridgeError(
        'unsupported-type',
        `an UPDATE must be ${TYPES.join(' or ')}, not ${quote(contentType.type)}`,
      );
    const { limits } = this.resources.options;
    const bytes = await body.read();
    if (bytes.length === 0) return undefined;
    const format = contentType ? formatOf(contentType.type) : detectFormat(bytes);
    if (format === 'cbor') return decodeTypedCbor(bytes, { limits });
    return decodeDocument(bytes, { limits, format, charset: contentType?.parameters.charset });
  }
}

function replyOf(status: Status, type: string, payload: TypedValue): Reply {
  const bytes = formatOf(type) === 'cbor' ? encodeCbor(payload) : encodeDocument(untyped(payload), 'json');
  return { status, content: { type, bytes } };
}
