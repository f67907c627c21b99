import { BridgeError, quote } from '../../base/error.js';
import type { Context } from '../../engine/tree.js';
import { FAN_OUT_POINT, formatAddress, parseAddress, type Address } from '../../translators/onem2m/address.js';
import { partialRetrieveOf } from '../../translators/onem2m/partial-retrieve.js';
import { OP, type RequestPrimitive, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { TY } from '../../translators/onem2m/resource-type.js';
import { parseResource, tyOf } from '../../translators/onem2m/resource.js';
import { RSC } from '../../translators/onem2m/status.js';
import type { Resources, UpstreamCse } from '../resources.js';
import { FanOut } from './fan-out.js';
import { retrieveLocal } from './local-retrieve.js';
import { updateLocal } from './local-update.js';
import { Selection } from './selection.js';

export interface PerformOptions {
  /** The content came as XML, where an attribute that the table does not cover is just text. */
  readonly isUntyped?: boolean;
  /** Makes even a full RETRIEVE the bridge's own request, so that it can get the default originator. */
  readonly isBareGet?: boolean;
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
    return { ...response, rqi: primitive.rqi, rvi: response.rvi ?? primitive.rvi };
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
    if (cse && path === undefined && !attributes && !options.isBareGet && !isObserved) {
      return cse.forward({ ...request, to: (await cse.locate(address, { originator: request.fr })).to });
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
    const { to, path } = await cse.locate(address, context);
    const read = (): Promise<ResponsePrimitive> => cse.retrieve({ ...request, to }, context);
    const response = await fanOut.limit(() => this.resources.tree.betweenPatches(cse.name, context, read));
    // Mobius 2 has no `fopt/la`, and ACME fails it whole if one member has no instance.
    if (response.rsc === RSC.notFound) return (await this.fanOut(address, retrieval)) ?? response;
    return attributes ? new Selection(this.resources, attributes, request.rcn, context).from(path, response) : response;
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

function mustBeFound(path: string | undefined, address: Address): string {
  if (path) return path;
  throw new BridgeError('not-found', `there is no resource ${quote(formatAddress(address))}`);
}
