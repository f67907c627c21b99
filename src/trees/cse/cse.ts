import { getOrAdd } from '../../base/collections.js';
import { BridgeError } from '../../base/error.js';
import { limitOf, type LimitOptions } from '../../base/limits.js';
import type { ValueMap } from '../../base/value.js';
import type { Context } from '../../engine/tree.js';
import { escapeSegment } from '../../senml/name.js';
import {
  belowCseBase,
  isVirtual,
  parseAddress,
  type Address,
  type CseIdentity,
} from '../../translators/onem2m/address.js';
import { OP, type RequestPrimitive, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { parseResource } from '../../translators/onem2m/resource.js';
import { RSC } from '../../translators/onem2m/status.js';
import { needsIdentity, placeOf, type CsePlace } from './cse-address.js';
import type { CseClient } from './cse-client.js';

/** A CSE whose resources answer at every oneM2M address, whichever of them it understands itself. */
export class Cse {
  /** The path of the CSEBase. */
  readonly name: string;
  private identity: CseIdentity;
  private readonly inquiries = new WeakMap<Context, Promise<CseIdentity>>();

  constructor(
    private readonly client: CseClient,
    private readonly options: LimitOptions = {},
  ) {
    this.identity = client.url.identity;
    this.name = escapeSegment(this.identity.rn);
  }

  /** Sends a request as it is. */
  forward(request: RequestPrimitive): Promise<ResponsePrimitive> {
    return this.client.send(request);
  }

  /** A RETRIEVE that the bridge makes on a caller's behalf. */
  async retrieve(request: RequestPrimitive, context: Context): Promise<ResponsePrimitive> {
    const fr = originatorOf(context);
    const response = await this.client.send({ ...request, fr });
    if (response.rsc !== RSC.notFound) return response;

    // tinyIoT finds `la`, `ol` and `fopt` only below a structured address.
    const { prefix, segments } = parseAddress(request.to);
    const [id = '', ...rest] = segments;
    if (prefix > 0 || belowCseBase(segments, this.identity.rn) || !isVirtual(rest[0])) return response;
    const structured = await this.structuredAddress(id, context);
    return structured ? this.client.send({ ...request, fr, to: [...structured, ...rest].join('/') }) : response;
  }

  async locate(address: Address, context: Context): Promise<CsePlace> {
    return placeOf(address, needsIdentity(address, this.identity.rn) ? await this.identify(context) : this.identity);
  }

  /** Reads the CSE's IDs from its CSEBase, at the first chance. A caller may have no right to. */
  async identify(context: Context): Promise<CseIdentity> {
    if (this.identity.csi !== undefined || context.originator === undefined) return this.identity;
    return getOrAdd(this.inquiries, context, () => this.readIdentity(context));
  }

  private async readIdentity(context: Context): Promise<CseIdentity> {
    const { rn } = this.identity;
    const { csi, spi } = (await this.attributes(rn, context)) ?? {};
    if (typeof csi === 'string') this.identity = { rn, csi, spi: typeof spi === 'string' ? spi : undefined };
    return this.identity;
  }

  /** The structured address of a resource ID, from the names of its ancestors, if the caller may read them all. */
  async structuredAddress(id: string, context: Context): Promise<string[] | undefined> {
    const names: string[] = [];
    for (let next = id; names.length < limitOf(this.options, 'nesting');) {
      const { rn, pi } = (await this.attributes(next, context)) ?? {};
      if (typeof rn !== 'string') return undefined;
      names.unshift(rn);
      if (typeof pi !== 'string' || pi === '') return names;
      next = pi;
    }
    return undefined;
  }

  private async attributes(id: string, context: Context): Promise<ValueMap | undefined> {
    const { rsc, pc } = await this.client.send({ op: OP.retrieve, to: id, fr: originatorOf(context) });
    return rsc === RSC.ok ? parseResource(pc)?.attributes : undefined;
  }
}

export function originatorOf({ originator }: Context): string {
  if (originator !== undefined) return originator;
  throw new BridgeError(
    'malformed',
    'the CSE needs an originator: send X-M2M-Origin, or start the bridge with --originator',
  );
}
