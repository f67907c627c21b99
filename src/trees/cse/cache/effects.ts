import { LRUCache } from 'lru-cache';
import { entriesOf, type ValueMap } from '../../../base/value.js';
import { attributeOf, escapeSegment, resourceOf } from '../../../senml/name.js';
import { cseRelativeId, LATEST, OLDEST } from '../../../translators/onem2m/address.js';
import { OP, RCN, type RequestPrimitive, type ResponsePrimitive } from '../../../translators/onem2m/primitive.js';
import { hasHistory, isInstance, TY } from '../../../translators/onem2m/resource-type.js';
import { parseResource, tyOf } from '../../../translators/onem2m/resource.js';
import { hasMarker, isResourceId, pathOfTo, type Naming } from '../cse-address.js';

// A cached response has tags for the resource that it shows, and a write has tags for those that it can change. The two
// share a tag whichever address each of them uses. An instance goes by the tags of its container.

/** As much of a CREATE, UPDATE or DELETE as decides what it can change. */
export interface Write extends Pick<RequestPrimitive, 'op' | 'to' | 'ty' | 'pc' | 'rt' | 'fc'> {
  /** The resource that it has created or updated, as the CSE has shown it since. */
  readonly shown?: ValueMap;
}

/** The tags of a write, or undefined if it may change anything. */
export type Effect = readonly string[] | undefined;

/** Every write has this tag. It is for a response that may depend on any resource, such as a discovery or a group's. */
export const ANY_RESOURCE = 'any';
/** Every write by a structured address has this tag. It is for a resource that was read by its ID, and may be anywhere. */
const ANY_PATH = 'any path';

/** No privilege depends on the attributes of these, but for `FAR_REACHING`, and no other resource mirrors them. */
const PLAIN_TYPES: readonly number[] = [TY.ae, TY.container, TY.timeSeries, TY.flexContainer];
/** The attributes that decide who may read the resources below, or that act on other resources. */
const FAR_REACHING = /^(acpi|daci|cstn|hld|cr|et|at|aa|loc|nl|access.*|dynamicAuth.*|custodian|holder)$/i;
const MOST_PLACES = 20_000;

/** Where a resource is, as far as responses have shown. Neither can change for as long as it has its ID. */
interface Place {
  readonly path?: string;
  readonly parentId?: string;
}

/** An address on the CSE itself: either a path below the CSEBase or one resource ID, and whether `la` or `ol` follows. */
interface Target {
  readonly path?: string;
  readonly id?: string;
  readonly isVirtual: boolean;
}

/** Tells which responses of one CSE a write can outdate. */
export class Effects {
  private readonly places = new LRUCache<string, Place>({ maxSize: MOST_PLACES, sizeCalculation: () => 1 });
  /** The tags of resources that are known to take instances. Below any other, `la` may be an ordinary child's name. */
  private readonly holders = new LRUCache<string, true>({ maxSize: MOST_PLACES, sizeCalculation: () => 1 });

  constructor(private readonly naming: Naming) {}

  tagsOf(read: RequestPrimitive, response: ResponsePrimitive): string[] {
    const target = this.targetOf(read.to);
    const resource = parseResource(response.pc);
    if (!target || !resource || !showsTargetAlone(read)) return [ANY_RESOURCE];
    const [ri, pi] = [resource.attributes.ri, resource.attributes.pi].map(idIn);
    const ty = tyOf(resource);

    if (isInstance(ty) && pi !== undefined) {
      const path = target.isVirtual || target.path === undefined ? target.path : resourceOf(target.path);
      return this.noteHolder(this.tagsAt(pi, { path }, target.isVirtual ? target.id : undefined));
    }
    if (!PLAIN_TYPES.includes(ty) || target.isVirtual || ri === undefined) return [ANY_RESOURCE];
    const { rn } = resource.attributes;
    const name = typeof rn === 'string' ? escapeSegment(rn).toLowerCase() : undefined;
    const tags = this.tagsAt(ri, { path: target.path, parentId: pi }, target.id, name);
    return hasHistory(ty) ? this.noteHolder(tags) : tags;
  }

  of(write: Write | undefined): Effect {
    if (!write || write.rt !== undefined || write.fc !== undefined) return undefined;
    const target = this.targetOf(write.to);
    if (target?.isVirtual !== (write.op === OP.delete)) return undefined;
    this.noteResultOf(write, target);
    const tags = tagsOfTarget(target);
    const own = [ANY_RESOURCE, ...tags];
    // Of deletions only those of `la` and `ol` come this far. Any other may take a subtree and its policies along.
    if (write.op === OP.delete) return this.holders.has(tags[0]) ? own : undefined;
    if (write.op === OP.create && isInstance(write.ty)) return own;
    if (!isPlain(write)) return undefined;

    // Some CSEs count a change to a child in its parent's `st` or `lt`.
    if (target.path !== undefined) return [...own, ...tagsOfTarget({ path: resourceOf(target.path) })];
    // An AE may go by an AE-ID that is not its resource ID, so only an ID that a response has shown will do.
    const { path, parentId } = this.places.get(target.id ?? '') ?? {};
    if (parentId !== undefined) return [...own, ...tagsOfTarget({ id: parentId })];
    return path === undefined ? undefined : [...own, ...tagsOfTarget({ path: resourceOf(path) })];
  }

  /** After a write that may have deleted resources, whose IDs may then be used again. */
  forget(): void {
    if (this.places.size > 0) this.places.clear();
    if (this.holders.size > 0) this.holders.clear();
  }

  /** A container that is read only by its ID and written only by its path shows both here, and nowhere else. */
  private noteResultOf({ op, shown }: Write, { path }: Target): void {
    const { ri, pi } = parseResource(shown)?.attributes ?? {};
    const [id, parentId] = [ri, pi].map(idIn);
    if (op === OP.create && parentId !== undefined) this.note(parentId, { path });
    if (op === OP.update && id !== undefined) this.note(id, { path, parentId });
  }

  private noteHolder(tags: string[]): string[] {
    for (const tag of tags) this.holders.set(tag, true);
    return tags;
  }

  private note(id: string, shown: Place): Place {
    const known = this.places.get(id) ?? {};
    const { path = known.path, parentId = known.parentId } = shown;
    if (path !== known.path || parentId !== known.parentId) this.places.set(id, { path, parentId });
    return { path, parentId };
  }

  private tagsAt(id: string, shown: Place, askedId: string | undefined, name?: string): string[] {
    const { path } = this.note(id, shown);
    const ids = askedId === undefined || askedId === id ? [`id ${id}`] : [`id ${id}`, `id ${askedId}`];
    if (shown.path !== undefined) return [...ids, `path ${shown.path}`];
    if (name !== undefined)
      return [...ids, path !== undefined && attributeOf(path) === name ? `path ${path}` : `name ${name}`];
    return [...ids, path === undefined ? ANY_PATH : `path ${path}`];
  }

  /** Undefined for an address that goes through a group or another CSE, or that a CSE could read in its own way. */
  private targetOf(to: string): Target | undefined {
    if (/[%\\;?#]|(^|\/)(fopt|\.\.?(\/|$))|.\/\/|^[~_]|^\/+[~_]/i.test(to)) return undefined;
    const full = pathOfTo(to, this.naming);
    const isVirtual = [LATEST, OLDEST].includes(attributeOf(full));
    // Some CSEs' databases compare names without regard to case.
    const [, ...segments] = (isVirtual ? resourceOf(full) : full).toLowerCase().split('/');
    if (segments.includes(LATEST) || segments.includes(OLDEST)) return undefined;
    if (!hasMarker(full)) return { path: segments.join('/'), isVirtual };
    return isResourceId(full) && segments.length === 2 ? { id: segments[1], isVirtual } : undefined;
  }
}

/** The first is the target's alone. */
function tagsOfTarget({ path, id }: Omit<Target, 'isVirtual'>): [string, ...string[]] {
  return path === undefined ? [`id ${id ?? ''}`] : [`path ${path}`, `name ${attributeOf(path)}`, ANY_PATH];
}

function idIn(value: unknown): string | undefined {
  const isId = typeof value === 'string' && /^(\/[^/]+\/)?[^/]+$/.test(value);
  return isId ? escapeSegment(cseRelativeId(value)).toLowerCase() : undefined;
}

/** Whether a read gives its target's attributes, with no other children than its instances. */
function showsTargetAlone({ rcn = RCN.attributes, fc }: RequestPrimitive): boolean {
  if (rcn === RCN.attributes) return fc === undefined;
  const hasOnlyInstances = fc?.lvl === 1 && [fc.ty].flat().every(isInstance);
  const isPaged = entriesOf(fc ?? {}).every(([name]) => /^(lvl|ty|lim|ofst|cra|crb|stb|sts|lbl)$/.test(name));
  return rcn === RCN.attributesAndChildren && hasOnlyInstances && isPaged;
}

/** Whether a CREATE or an UPDATE changes only the resources that it is about. */
function isPlain({ op, ty, pc }: Write): boolean {
  if (op === OP.create) return ty !== undefined && ty !== TY.ae && [...PLAIN_TYPES, TY.subscription].includes(ty);
  const resource = op === OP.update ? parseResource(pc) : undefined;
  if (!resource || resource.attributes.ty !== undefined) return false;
  // A root element that the table lacks counts as a flexContainer's, but one of oneM2M's own may be anything.
  const isKnown = !/^m2m:/i.test(resource.root) || /^m2m:(ae|cnt|ts|fcnt)$/.test(resource.root);
  const reachesFar = entriesOf(resource.attributes).some(([name]) => FAR_REACHING.test(name));
  return isKnown && PLAIN_TYPES.includes(tyOf(resource)) && !reachesFar;
}
