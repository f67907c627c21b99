import { LRUCache } from 'lru-cache';
import { isKind } from '../../base/error.js';
import { limitOf, type LimitOptions } from '../../base/limits.js';
import type { ValueMap } from '../../base/value.js';
import type { Context } from '../../engine/tree.js';
import { attributeOf, escapeSegment, joinName, resourceOf } from '../../senml/name.js';
import { attributesOf } from '../../senml/value.js';
import { cseRelativeId, isVirtual } from '../../translators/onem2m/address.js';
import { lineageOf, type Generation } from '../../translators/onem2m/lineage.js';
import { TY } from '../../translators/onem2m/resource-type.js';
import { lookupOf, type CseMount, type MountContext, type Mounts } from '../../trees/mount.js';

/** A resource keeps its name, parent and type for life, but after its deletion another may get its name. */
const MEMORY = { max: 10_000, ttl: 60_000 };

/** Where a resource is. */
export interface Placement {
  readonly path: string;
  /** Present if the resource had to be read to place it. */
  readonly ty?: number;
}

/**
 * Finds the structured path of a CSE's resource that is given by its ID, with what the originator may read. A result
 * may be out of date, so it only names a resource: the access rules ask `CseMount.structuredPath`.
 */
export class StructuredPaths {
  /** By originator and headers, as one may read an ancestor that another may not. */
  private readonly known = new LRUCache<string, Placement>(MEMORY);

  constructor(
    private readonly mounts: Mounts,
    private readonly options: LimitOptions,
  ) {}

  /** The path stays as it is if it is structured already, if the resource or an ancestor cannot be read, or if it is another's. */
  async of(path: string, context: MountContext): Promise<Placement> {
    const cse = this.mounts.mountOf(path);
    if (cse.kind !== 'cse' || !cse.isUnstructured(path)) return { path };
    if (isVirtual(attributeOf(path)))
      return { path: joinName((await this.of(resourceOf(path), context)).path, attributeOf(path)) };
    const placement = await this.place(path, cse, lookupOf(context));
    return placement && (context.restrictions?.mayKnow(placement.path, context) ?? true)
      ? placement
      : { ...placement, path };
  }

  /** The structured path for an unstructured one, and the path by resource ID for a structured one. */
  async synonymOf(path: string, context: Context): Promise<string | undefined> {
    const cse = this.mounts.mountOf(path);
    if (cse.kind !== 'cse' || context.originator === undefined) return undefined;
    if (cse.isUnstructured(path)) return (await this.of(path, context)).path;
    const suffix = isVirtual(attributeOf(path)) ? [attributeOf(path)] : [];
    const { ri } = await this.read(suffix.length > 0 ? resourceOf(path) : path, lookupOf(context));
    return typeof ri === 'string' ? pathById(cse, [ri, ...suffix], context) : undefined;
  }

  /** Goes up to the nearest ancestor that is remembered, and places each resource on the way back down. */
  private async place(path: string, cse: CseMount, context: MountContext): Promise<Placement | undefined> {
    context.validity?.end();
    const keyOf = (at: string): string => JSON.stringify([context.originator, context.envelope?.key, at]);
    let nearest: Placement | undefined;
    const unplaced = await lineageOf(path, {
      read: async (at) => {
        nearest = this.known.get(keyOf(at));
        return nearest ? undefined : this.read(at, context);
      },
      addressOf: (id) => pathById(cse, [id], context),
      // The CSEBase is no level of nesting.
      limit: limitOf(this.options, 'nesting') + 1,
    });
    for (const resource of unplaced) {
      nearest = await this.placeBelow(nearest, resource, cse, context);
      if (nearest) this.known.set(keyOf(resource.address), nearest);
    }
    return nearest;
  }

  private async placeBelow(
    parent: Placement | undefined,
    { address, rn, attributes: { ty, ri, ct } }: Generation,
    cse: CseMount,
    context: Context,
  ): Promise<Placement | undefined> {
    if (typeof ty !== 'number' || typeof ri !== 'string') return undefined;
    // A parent that cannot be read may be the CSEBase, and an address with a CSE-ID may be another CSE's.
    const guess = ty === TY.cseBase ? cse.name : joinName(parent?.path ?? cse.name, escapeSegment(rn));
    const isCertain = parent !== undefined && address === (await pathById(cse, [ri], context));
    const found = isCertain ? { ri, ct } : await this.read(guess, context);
    return { path: found.ri === ri && found.ct === ct && !cse.isUnstructured(guess) ? guess : address, ty };
  }

  private async read(path: string, context: Context): Promise<ValueMap> {
    try {
      return attributesOf(await this.mounts.select([{ path, depth: 0 }], context));
    } catch (error) {
      // A CSE may refuse what cannot be one of its IDs, rather than not find it.
      if (isKind(error, 'denied', 'invalid')) return {};
      throw error;
    }
  }
}

function pathById(cse: CseMount, [id = '', ...rest]: readonly string[], context: Context): Promise<string> {
  return cse.pathOf({ prefix: 0, segments: [cseRelativeId(id), ...rest] }, context);
}
