import { getOrAdd } from '../../base/collections.js';
import { TaskGroup } from '../../base/concurrency.js';
import { BridgeError, isKind, quote } from '../../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../../base/limits.js';
import { Holding } from '../../base/quota.js';
import { FAILURE } from '../../base/status.js';
import type { ValueMap } from '../../base/value.js';
import type { Context } from '../../engine/tree.js';
import { stringifyJson } from '../../formats/json.js';
import { parseAddress } from '../../translators/onem2m/address.js';
import { OP, RCN, type RequestPrimitive, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { childPath, parseResource, type Resource } from '../../translators/onem2m/resource.js';
import { errorOfResponse, RSC, statusOfRsc } from '../../translators/onem2m/status.js';
import { toOfPath } from './cse-address.js';
import type { Cse } from './cse.js';
import { addressBelow, isInstanceResource } from './descendants.js';
import { retrieveGranted } from './granted-attributes.js';
import { withoutOwnChildren } from './live/own-subscriptions.js';
import { CONTENT_STATUS, type PageSource } from './page.js';
import { UNLIMITED, withAllChildren } from './repairs/capped-children.js';
import { ChildLevel } from './repairs/child-level.js';

/** The readers that share a response also share its parts. */
const parsed = new WeakMap<ValueMap, Resource | undefined>();

/** The upstream reads of one operation: each resource once, a few at a time, and no more than the limit. */
export class CseReader {
  private readonly reads = new Map<string, Promise<Resource | undefined>>();
  private readonly addresses = new Set<string>();
  private readonly tasks: TaskGroup;
  private readonly held: Holding;
  private readonly childLevel = new ChildLevel();

  constructor(
    private readonly cse: Cse,
    private readonly context: Context,
    private readonly options: LimitOptions,
    /** Every response must come from the CSE itself, and from no cache or earlier read, as a patch needs. */
    private readonly isFresh = false,
  ) {
    this.tasks = new TaskGroup(limitOf(options, 'upstreamConcurrency'));
    this.held = new Holding(cse.heldChildren);
  }

  static fresh(cse: Cse, context: Context, options: LimitOptions): CseReader {
    return new CseReader(cse, context, options, true);
  }

  /** Refuses at once an operation that needs `count` resources, if that is too many. */
  checkCount(count: number): void {
    const limit = limitOf(this.options, 'upstreamResources');
    if (count > limit) throw overLimit('the request', 'upstreamResources', limit);
  }

  /** The children that are read during `task` count against `limits.upstreamChildren` until it ends. */
  holding<T>(task: () => Promise<T>): Promise<T> {
    return this.held.during(task);
  }

  /** The resource with `depth` levels of children, or undefined if there is none. */
  read(path: string, depth = 0): Promise<Resource | undefined> {
    return this.once(`${depth}`, path, async (to) =>
      depth === 0 ? resourceIn(await this.retrieve({ op: OP.retrieve, to }), to) : this.subtree(path, to, depth),
    );
  }

  /** The whole resource or, if that is refused, only `attributes`. Rejects unless the CSE grants all of those. */
  async readAtLeast(path: string, attributes: readonly string[]): Promise<Resource | undefined> {
    try {
      return await this.read(path);
    } catch (error) {
      const granted = isKind(error, 'denied') && (await this.granted(path, attributes));
      if (!granted) throw error;
      return granted;
    }
  }

  /** A resource with only `attributes`, or undefined unless the CSE grants all of them. */
  granted(path: string, attributes: readonly string[]): Promise<Resource | undefined> {
    return this.once(`only-${attributes.join('+')}`, path, async (to) => {
      const response = await retrieveGranted({ op: OP.retrieve, to }, attributes, (each) => this.retrieve(each));
      return parseResource(response?.pc);
    });
  }

  /** A container or a timeSeries, with all of its instances as its only children. */
  withInstances(path: string): Promise<Resource | undefined> {
    return this.once('instances', path, async (to) => {
      const source = this.pagesOf(to, 1);
      const first = await source({});
      const resource = first && (await withAllChildren(path, first, source, this.options));
      return resource && withoutOwnChildren({ ...resource, children: resource.children.filter(isInstanceResource) });
    });
  }

  /** The pages of a container's children, for a search. Undefined if another CSE may hold it, whose filters are its own. */
  instancePages(path: string): PageSource | undefined {
    const to = toOfPath(path, this.cse.identity);
    if (to === undefined || parseAddress(to).prefix > 0) return undefined;
    const source = this.pagesOf(to, 1);
    return (criteria, isFresh) => this.held.during(() => source(criteria, isFresh));
  }

  /** A resource that the caller may not read is there all the same. */
  async exists(path: string): Promise<boolean> {
    try {
      return path === this.cse.name || (await this.read(path)) !== undefined;
    } catch (error) {
      if (isKind(error, 'denied')) return true;
      throw error;
    }
  }

  /** Up to `limit` of a resource's direct children. Instances come last, so that they crowd out no others. */
  async children(path: string, limit: number): Promise<readonly Resource[]> {
    const resource = await this.once(`first-${limit}`, path, (to) => this.withChildren(path, to, limit));
    const rank = (child: Resource): number => Number(isInstanceResource(child));
    return resource?.children.toSorted((a, b) => rank(a) - rank(b)).slice(0, limit) ?? [];
  }

  private once(
    kind: string,
    path: string,
    read: (to: string) => Promise<Resource | undefined>,
  ): Promise<Resource | undefined> {
    return getOrAdd(this.reads, `${kind} ${path}`, async () => {
      await this.cse.identify(this.context);
      const to = toOfPath(path, this.cse.identity);
      return to === undefined ? undefined : this.held.during(() => read(to));
    });
  }

  /** Goes down one level at a time, because no two CSEs agree on what `ofst` and `lim` count in a deeper reply. */
  private async subtree(path: string, to: string, depth: number): Promise<Resource | undefined> {
    const resource = await this.withChildren(path, to);
    if (!resource || depth === 1) return resource;
    const descend = async (child: Resource): Promise<Resource> => {
      if (isInstanceResource(child)) return child;
      try {
        return (await this.subtree(childPath(path, child), addressBelow(to, child), depth - 1)) ?? child;
      } catch (error) {
        if (isKind(error, 'denied')) return child;
        throw error;
      }
    };
    return { ...resource, children: await Promise.all(resource.children.map(descend)) };
  }

  private async withChildren(path: string, to: string, enough = Infinity): Promise<Resource | undefined> {
    const chosen = await this.childLevel.firstPage((lvl) => this.pagesOf(to, lvl));
    if (!chosen) return undefined;
    // Pages come with the bridge's own subscriptions, which `ofst` counts.
    const known = withoutOwnChildren(chosen.first.resource);
    if (known.children.length >= enough) return known;
    const whole = await withAllChildren(path, chosen.first, chosen.source, this.options);
    return whole && withoutOwnChildren(whole);
  }

  private pagesOf(to: string, lvl: number): PageSource {
    const request = { op: OP.retrieve, to, rcn: RCN.attributesAndChildren };
    return async (criteria, isFresh) => {
      let response = await this.retrieve({ ...request, fc: { lvl, lim: UNLIMITED, ...criteria } }, isFresh);
      if (isNotUnderstood(response)) {
        // What is then missing says more than the refusal.
        if (Object.keys(criteria).length > 0) return undefined;
        // A CSE that has no Filter Criteria gives all levels.
        response = await this.retrieve(request, isFresh);
      }
      const resource = resourceIn(response, to);
      if (resource?.children.length) this.held.add(resource.children.length);
      const { cnst } = response;
      return (
        resource && { resource, isPartial: cnst === CONTENT_STATUS.partial, isFinal: cnst === CONTENT_STATUS.full }
      );
    };
  }

  private retrieve(request: RequestPrimitive, isFresh = false): Promise<ResponsePrimitive> {
    // Each attribute list counts as a resource of its own, so that asking for attributes one by one is bounded too.
    this.addresses.add(request.pc ? request.to + stringifyJson(request.pc) : request.to);
    return this.tasks.run(() => {
      this.checkCount(this.addresses.size);
      return isFresh || this.isFresh
        ? this.cse.retrieveFresh(request, this.context)
        : this.cse.retrieve(request, this.context);
    });
  }
}

/** A CSE calls a parameter that it does not have either bad or not implemented. */
function isNotUnderstood({ rsc }: ResponsePrimitive): boolean {
  const { http } = statusOfRsc(rsc);
  return http === FAILURE.malformed.http || http === FAILURE['not-implemented'].http;
}

function resourceIn(response: ResponsePrimitive, to: string): Resource | undefined {
  if (response.rsc === RSC.notFound) return undefined;
  if (response.rsc !== RSC.ok) throw errorOfResponse(response, quote(to));
  // A fan-out point answers with other resources, and has no attributes.
  if (response.pc?.['m2m:agr'] !== undefined) return undefined;
  const resource = response.pc && getOrAdd(parsed, response.pc, () => parseResource(response.pc));
  if (resource) return resource;
  throw new BridgeError('upstream', `the CSE answered for ${quote(to)} with no resource`);
}
