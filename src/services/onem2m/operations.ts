import { merge } from '../../base/collections.js';
import { BridgeError, quote } from '../../base/error.js';
import type { Context, PathQuery } from '../../engine/tree.js';
import { FAN_OUT_POINT, formatAddress, parseAddress, type Address } from '../../translators/onem2m/address.js';
import { partialRetrieveOf } from '../../translators/onem2m/partial-retrieve.js';
import { OP, RCN, type RequestPrimitive, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { TY } from '../../translators/onem2m/resource-type.js';
import { parseResource, tyOf } from '../../translators/onem2m/resource.js';
import { RSC } from '../../translators/onem2m/status.js';
import type { Resources, UpstreamCse } from '../resources.js';
import { FanOut } from './fan-out.js';
import { retrieveLocal } from './local-retrieve.js';
import { updateLocal } from './local-update.js';
import { Selection } from './selection.js';
import { UpstreamGuard } from './upstream-guard.js';

export interface PerformOptions {
  /** The content came as XML, where an attribute that the table does not cover is just text. */
  readonly isUntyped?: boolean;
  /** Makes even a full RETRIEVE the bridge's own request, as that of a GET with no oneM2M headers is. */
  readonly isOwn?: boolean;
}

/** One RETRIEVE, and what it shares with the others of its request. */
interface Retrieval {
  readonly request: RequestPrimitive;
  readonly attributes: readonly string[] | undefined;
  readonly context: Context;
  readonly fanOut: FanOut;
}

/** Performs request primitives, whichever way they came. */
export class Operations {
  constructor(private readonly resources: Resources) {}

  async perform(
    primitive: RequestPrimitive,
    context: Context,
    options: PerformOptions = {},
  ): Promise<ResponsePrimitive> {
    const response = await this.dispatch(primitive, context, options);
    return merge(response, { rqi: primitive.rqi, rvi: response.rvi ?? primitive.rvi });
  }

  private async dispatch(
    primitive: RequestPrimitive,
    context: Context,
    options: PerformOptions,
  ): Promise<ResponsePrimitive> {
    const { cse } = this.resources;
    const { request, attributes } = partialRetrieveOf(primitive) ?? { request: primitive };
    const address = parseAddress(request.to);
    const path = await this.resources.find(address, context);

    // What is forwarded cannot be watched.
    const isObserved = context.watch !== undefined && request.op === OP.retrieve;
    if (cse && path === undefined && !attributes && !options.isOwn && !isObserved) {
      // A principal has its own originator. Anyone else's request goes as it came, and never with the default one.
      const caller = context.principal === undefined ? { ...context, originator: request.fr } : context;
      if (request.op !== OP.retrieve || this.resources.policy.isUnrestricted(caller))
        return this.forward(cse, address, request, caller);
      return this.dispatch(request, caller, { isOwn: true });
    }
    if (request.op === OP.retrieve) {
      return this.retrieveAt(address, path, {
        request,
        attributes,
        context,
        fanOut: new FanOut(this.resources.options),
      });
    }
    if (request.op !== OP.update || address.segments.includes(FAN_OUT_POINT)) {
      throw new BridgeError(
        'not-allowed',
        'the local store is not a CSE: it serves RETRIEVE, and UPDATE of one resource',
      );
    }
    return updateLocal(this.resources, mustBeFound(path, address), request, context, options.isUntyped ?? false);
  }

  private async forward(
    cse: UpstreamCse,
    address: Address,
    asked: RequestPrimitive,
    context: Context,
  ): Promise<ResponsePrimitive> {
    const request = { ...asked, fr: context.originator };
    const place = await cse.locate(address, context);
    const send = (to: string): Promise<ResponsePrimitive> =>
      this.resources.tree.queued(cse.name, () => cse.forward({ ...request, to }));
    if (this.resources.policy.isUnrestricted(context)) return send(place.to);
    const guard = new UpstreamGuard(this.resources, cse, context);
    const { to, path } = await guard.admit(request, place);
    return guard.filter(request, path, await send(to));
  }

  private async retrieve(address: Address, retrieval: Retrieval): Promise<ResponsePrimitive> {
    return this.retrieveAt(address, await this.resources.find(address, retrieval.context), retrieval);
  }

  private async retrieveAt(
    address: Address,
    path: string | undefined,
    retrieval: Retrieval,
  ): Promise<ResponsePrimitive> {
    const { cse } = this.resources;
    if (cse && path === undefined) return this.retrieveUpstream(cse, address, retrieval);
    const { request, attributes, context } = retrieval;
    return (
      (await this.fanOut(address, retrieval)) ??
      retrieveLocal(this.resources, mustBeFound(path, address), request, attributes, context)
    );
  }

  /** The CSE never sees the attribute list: it sends the whole resource, and the engine selects. */
  private async retrieveUpstream(cse: UpstreamCse, address: Address, retrieval: Retrieval): Promise<ResponsePrimitive> {
    const { request, attributes, context, fanOut } = retrieval;
    const guard = this.resources.policy.isUnrestricted(context)
      ? undefined
      : new UpstreamGuard(this.resources, cse, context);
    // A CSE does not always say which member a response is from, and the rules must know.
    const fannedOut = guard && (await this.fanOut(address, retrieval));
    if (fannedOut) return fannedOut;

    const place = await cse.locate(address, context);
    const { to, path } = guard ? await guard.admit(request, place) : place;
    const read = (): Promise<ResponsePrimitive> => cse.retrieve({ ...request, to }, context);
    const response = await fanOut.limit(() =>
      this.resources.tree.betweenPatches(extentOf(request, path, cse), context, read),
    );
    // Mobius 2 has no `fopt/la`, and ACME fails it whole if one member has no instance.
    if (response.rsc === RSC.notFound) return (await this.fanOut(address, retrieval)) ?? response;
    const allowed = guard ? await guard.filter(request, path, response) : response;
    return attributes ? new Selection(this.resources, attributes, request.rcn, context).from(path, allowed) : allowed;
  }

  /** Retrieves from each member of a group, if the address goes through a group's fan-out point. */
  private async fanOut({ prefix, segments }: Address, retrieval: Retrieval): Promise<ResponsePrimitive | undefined> {
    const at = segments.indexOf(FAN_OUT_POINT, 1);
    if (at < 0) return undefined;
    const request = { op: OP.retrieve, to: '', rvi: retrieval.request.rvi };
    const { pc } = await this.retrieve(
      { prefix, segments: segments.slice(0, at) },
      { ...retrieval, request, attributes: undefined },
    );
    const group = parseResource(pc);
    if (!group || tyOf(group) !== TY.group) return undefined;
    return retrieval.fanOut.aggregate(group, segments.slice(at + 1), retrieval.request, (member) =>
      this.retrieve(member, retrieval),
    );
  }
}

/** What a RETRIEVE may show. A group's members may be anywhere. */
function extentOf({ rcn = RCN.attributes, fc }: RequestPrimitive, path: string, cse: UpstreamCse): PathQuery {
  if (path.split('/').includes(FAN_OUT_POINT)) return { path: cse.name, depth: Infinity };
  return { path, depth: rcn === RCN.attributes && !fc ? 0 : Infinity };
}

function mustBeFound(path: string | undefined, address: Address): string {
  if (path) return path;
  throw new BridgeError('not-found', `there is no resource ${quote(formatAddress(address))}`);
}
