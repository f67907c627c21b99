import { withOriginator } from '../../access/principals.js';
import { merge } from '../../base/collections.js';
import { BridgeError, quote } from '../../base/error.js';
import type { Context } from '../../engine/tree.js';
import { FAN_OUT_POINT, formatAddress, parseAddress, type Address } from '../../translators/onem2m/address.js';
import { partialRetrieveOf } from '../../translators/onem2m/partial-retrieve.js';
import { OP, type RequestPrimitive, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { TY } from '../../translators/onem2m/resource-type.js';
import { parseResource, tyOf } from '../../translators/onem2m/resource.js';
import { isPollingChannel, refuseIfExpired } from '../../translators/onem2m/schedule.js';
import { RSC } from '../../translators/onem2m/status.js';
import type { CseMount, Mount, MountContext, Place } from '../../trees/mount.js';
import type { Resources } from '../resources.js';
import { retrieveFromCse } from './cse-retrieve.js';
import { FanOut } from './fan-out.js';
import { retrieveLocal } from './local-retrieve.js';
import { updateLocal } from './local-update.js';
import { UpstreamGuard } from './upstream-guard.js';

export interface PerformOptions {
  /** The content came as XML, where an attribute that the table does not cover is just text. */
  readonly isUntyped?: boolean;
  /** Makes even a full RETRIEVE the bridge's own request, as that of a GET with no oneM2M headers is. */
  readonly isOwn?: boolean;
}

/** One RETRIEVE, and what it shares with the others of its request. */
interface Retrieve {
  readonly request: RequestPrimitive;
  readonly attributes: readonly string[] | undefined;
  readonly context: Context;
  /** Present once it has reached a group's members. */
  readonly fanOut?: FanOut;
}

/** Performs request primitives, whichever way they came. */
export class Operations {
  constructor(private readonly resources: Resources) {}

  async perform(
    primitive: RequestPrimitive,
    caller: MountContext,
    options: PerformOptions = {},
  ): Promise<ResponsePrimitive> {
    const envelope = caller.watch ? caller.envelope : caller.envelope?.around(primitive);
    const context = envelope === caller.envelope ? caller : { ...caller, envelope };
    refuseIfExpired(context.envelope?.schedule);
    const response = await this.dispatch(primitive, context, options);
    return merge(response, { rqi: primitive.rqi, rvi: response.rvi ?? primitive.rvi });
  }

  private async dispatch(
    primitive: RequestPrimitive,
    context: Context,
    options: PerformOptions,
  ): Promise<ResponsePrimitive> {
    const { request, attributes } = partialRetrieveOf(primitive) ?? { request: primitive };
    const address = parseAddress(request.to);
    const place = await this.resources.mounts.locate(address, context);
    const { mount, path } = place;

    // What is forwarded cannot be watched.
    const isObserved = context.watch !== undefined && request.op === OP.retrieve;
    if (mount.kind === 'cse' && !attributes && !options.isOwn && !isObserved) {
      // A principal has its own originator. Anyone else's request goes as it came, and never with the default one.
      const caller =
        context.principal === undefined ? withOriginator(request.fr, { ...context, originator: undefined }) : context;
      const guard = await this.guardFor(mount, caller);
      if (guard && request.op === OP.retrieve) return this.dispatch(request, caller, { isOwn: true });
      return this.forward({ mount, path }, { ...request, fr: caller.originator }, guard, caller);
    }
    if (request.op === OP.retrieve) {
      return this.retrieveAt(address, place, { request, attributes, context });
    }
    if (request.op !== OP.update || address.segments.includes(FAN_OUT_POINT)) {
      throw new BridgeError(
        'not-allowed',
        'the local store is not a CSE: it serves RETRIEVE, and UPDATE of one resource',
      );
    }
    return updateLocal(this.resources, mustBeFound(path, address), request, context, options.isUntyped ?? false);
  }

  private forward(
    { mount, path: asked }: Place<CseMount>,
    request: RequestPrimitive,
    guard: UpstreamGuard | undefined,
    context: Context,
  ): Promise<ResponsePrimitive> {
    const isLongPoll = request.op === OP.retrieve && isPollingChannel(asked);
    const send = (path: string): Promise<ResponsePrimitive> =>
      this.resources.waitingFor(mount, isLongPoll, context, () => mount.forward(path, request, context));
    return guard ? guard.perform(request, asked, send) : send(asked);
  }

  /** Undefined for a caller who may do anything on the CSE. */
  private async guardFor(cse: CseMount, context: Context): Promise<UpstreamGuard | undefined> {
    const isUnrestricted = await this.resources.policy.isUnrestricted(cse, context);
    return isUnrestricted ? undefined : new UpstreamGuard(this.resources, cse, context);
  }

  private async retrieveAt(address: Address, { mount, path }: Place, retrieval: Retrieve): Promise<ResponsePrimitive> {
    const { request, attributes, context, fanOut } = retrieval;
    const guard =
      mount.kind === 'cse' && !this.resources.policy.isOpen ? await this.guardFor(mount, context) : undefined;
    // A CSE does not always say which member a response is from, and the rules must know.
    const mayFanOut = address.segments.includes(FAN_OUT_POINT) && (mount.kind !== 'cse' || guard);
    const fannedOut = mayFanOut && (await this.fanOut(address, mount, retrieval));
    if (fannedOut) return fannedOut;
    if (mount.kind !== 'cse')
      return retrieveLocal(this.resources, mustBeFound(path, address), request, attributes, context);

    const retrieve = (judged: string): Promise<ResponsePrimitive> =>
      retrieveFromCse(this.resources, judged, request, attributes, context);
    const send: typeof retrieve = fanOut ? (judged) => fanOut.limit(() => retrieve(judged)) : retrieve;
    const response = await (guard ? guard.perform({ ...request, to: formatAddress(address) }, path, send) : send(path));
    // Mobius 2 has no `fopt/la`, and ACME fails it whole if one member has no instance.
    return (response.rsc === RSC.notFound ? await this.fanOut(address, mount, retrieval) : undefined) ?? response;
  }

  /** Retrieves from each member of a group, if the address goes through a group's fan-out point. */
  private async fanOut(
    { prefix, segments }: Address,
    mount: Mount,
    given: Retrieve,
  ): Promise<ResponsePrimitive | undefined> {
    const at = segments.indexOf(FAN_OUT_POINT, 1);
    if (at < 0) return undefined;
    const retrieval = { ...given, fanOut: given.fanOut ?? new FanOut(this.resources.options) };
    const request = { op: OP.retrieve, to: '', rvi: retrieval.request.rvi };
    const { mounts } = this.resources;
    const address = { prefix, segments: segments.slice(0, at) };
    const place = await mounts.locate(address, retrieval.context, mount);
    const { pc } = await this.retrieveAt(address, place, { ...retrieval, request, attributes: undefined });
    const group = parseResource(pc);
    if (!group || tyOf(group) !== TY.group) return undefined;
    return retrieval.fanOut.aggregate(group, segments.slice(at + 1), retrieval.request, async (member) =>
      this.retrieveAt(member, await mounts.locate(member, retrieval.context, place.mount), retrieval),
    );
  }
}

function mustBeFound(path: string, address: Address): string {
  if (path) return path;
  throw new BridgeError('not-found', `there is no resource ${quote(formatAddress(address))}`);
}
