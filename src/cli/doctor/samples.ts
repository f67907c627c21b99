import { isKind } from '../../base/error.js';
import type { ValueMap } from '../../base/value.js';
import { LATEST } from '../../translators/onem2m/address.js';
import { memberIdsOf } from '../../translators/onem2m/group.js';
import { DISCOVERY, OP, RCN, type RequestPrimitive } from '../../translators/onem2m/primitive.js';
import { TY } from '../../translators/onem2m/resource-type.js';
import { parseResource, tyOf, type Resource } from '../../translators/onem2m/resource.js';
import { RSC } from '../../translators/onem2m/status.js';
import { pathOfTo, toOfPath } from '../../trees/cse/cse-address.js';
import type { Cse } from '../../trees/cse/cse.js';
import type { Contact } from './checks.js';

/** A resource that exists, and that the originator may read. */
export interface Sample {
  /** Its structured address. */
  readonly to: string;
  readonly ri: string;
}

export interface Samples {
  readonly resource?: Sample;
  /** A container with an instance. */
  readonly container?: Sample;
  /** A group with a member. */
  readonly group?: Sample;
  /** A group with a member that has an instance. */
  readonly containers?: Sample;
}

/** Bounds that keep the search light on a CSE in service. Each form on a group reads all of its members. */
const MOST_CANDIDATES = 20;
export const MOST_MEMBERS = 20;
const WALK = { lvl: 3, lim: 200 };

/** Looks for resources to try the forms on: below the originator's own AE first, and then in the whole CSE. */
export class SampleFinder {
  constructor(
    private readonly cse: Cse,
    private readonly baseName: string,
    private readonly contact: Contact,
  ) {}

  async find(): Promise<Samples> {
    const hasInstance = async (to: string): Promise<boolean> =>
      (await this.attributes(`${to}/${LATEST}`)) !== undefined;
    const exists = async (to: string): Promise<boolean> => (await this.attributes(to)) !== undefined;
    const container = await this.first(this.candidates(TY.container), hasInstance);
    const containers = await this.first(this.candidates(TY.group), (_, group) => someMember(group, hasInstance));
    const group = containers ?? (await this.first(this.candidates(TY.group), (_, each) => someMember(each, exists)));
    return { resource: container ?? group ?? (await this.first(this.roots, exists)), container, group, containers };
  }

  private get roots(): string[] {
    const { rn } = this.contact.ae ?? {};
    return typeof rn === 'string' ? [`${this.baseName}/${rn}`, this.baseName] : [this.baseName];
  }

  private async first(
    candidates: AsyncIterable<string> | Iterable<string>,
    suits: (to: string, attributes: ValueMap) => Promise<boolean>,
  ): Promise<Sample | undefined> {
    const tried = new Set<string>();
    for await (const to of candidates) {
      if (tried.has(to)) continue;
      tried.add(to);
      const attributes = await this.attributes(to);
      if (typeof attributes?.ri === 'string' && (await suits(to, attributes))) return { to, ri: attributes.ri };
    }
    return undefined;
  }

  private async *candidates(ty: number): AsyncIterable<string> {
    for (const to of this.roots) {
      const discovered = await this.content({ to, fc: { fu: DISCOVERY, ty: [ty], lim: MOST_CANDIDATES } });
      const addresses = [discovered?.['m2m:uril']].flat().filter((each) => typeof each === 'string');
      yield* addresses.flatMap((address) => this.structured(address) ?? []).slice(0, MOST_CANDIDATES);
      if (addresses.length > 0) continue;
      // tinyIoT's discovery shows an AE nothing, even of its own.
      const tree = parseResource(await this.content({ to, rcn: RCN.attributesAndChildren, fc: WALK }));
      yield* (tree ? addressesBelow(to, tree, ty) : []).slice(0, MOST_CANDIDATES);
    }
  }

  /** A CSE may put its IDs before a structured address. */
  private structured(address: string): string | undefined {
    const segments = address.split('/');
    const start = segments.indexOf(this.baseName);
    return start < 0 ? undefined : segments.slice(start).join('/');
  }

  private async attributes(to: string): Promise<ValueMap | undefined> {
    return parseResource(await this.content({ to }))?.attributes;
  }

  /** A request that fails only narrows the search. */
  private async content(request: Pick<RequestPrimitive, 'to' | 'rcn' | 'fc'>): Promise<ValueMap | undefined> {
    const context = { originator: this.contact.caller.originator };
    try {
      const to = toOfPath(pathOfTo(request.to, this.cse), this.cse.identity) ?? request.to;
      const { rsc, pc } = await this.cse.retrieve({ ...request, op: OP.retrieve, to }, context);
      return rsc === RSC.ok ? pc : undefined;
    } catch (error) {
      if (isKind(error, 'upstream', 'timeout', 'malformed')) return undefined;
      throw error;
    }
  }
}

async function someMember(group: ValueMap, test: (to: string) => Promise<boolean>): Promise<boolean> {
  const members = memberIdsOf(group);
  for (const member of members.length <= MOST_MEMBERS ? members : []) if (await test(member)) return true;
  return false;
}

function addressesBelow(to: string, { children }: Resource, ty: number): string[] {
  return children.flatMap((child) => {
    const address = `${to}/${child.attributes.rn as string}`;
    return [...(tyOf(child) === ty ? [address] : []), ...addressesBelow(address, child, ty)];
  });
}
