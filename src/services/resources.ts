import { BridgeError, isKind } from '../base/error.js';
import { Engine, type EngineOptions } from '../engine/engine.js';
import type { Context, PathQuery, ResourceTree } from '../engine/tree.js';
import type { RequestTarget } from '../formats/request-target.js';
import { isWithin, joinName, nameFault, rootOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import { parseAddress, pathOf, toOfUrlPath, type Address, type CsePlace } from '../translators/onem2m/address.js';
import type { RequestPrimitive, ResponsePrimitive } from '../translators/onem2m/primitive.js';
import type { Policy } from '../access/policy.js';

export interface MountedTrees extends ResourceTree {
  /** The own path of a resource, if its address shows where it belongs without asking a peer. */
  find(path: string, context: Context): Promise<string | undefined>;
  resolve(path: string, context: Context): Promise<string>;
  children(path: string, limit: number, context: Context): Promise<string[]>;
  /** Whether a path lies in a CSE or a device. */
  isMounted(path: string): boolean;
  /** Runs a read that goes to the peer of a path directly, so that it sees no step of a patch. */
  betweenPatches<T>(query: PathQuery, context: Context, read: () => Promise<T>): Promise<T>;
  /** Counts an exchange among those that wait for a mount's peer, or refuses it. */
  queued<T>(mount: string, exchange: () => Promise<T>): Promise<T>;
}

/** The CSE that the bridge stands in front of. */
export interface UpstreamCse {
  /** The path of its CSEBase. */
  readonly name: string;
  /** The To parameter that reaches an address, and the path that names the Records there. */
  locate(address: Address, context: Context): Promise<CsePlace>;
  /** A path of the CSE's by resource names alone, or undefined if the CSE does not tell this originator. */
  structuredPath(path: string, context: Context): Promise<string | undefined>;
  /** Whether a path lies in it, and goes by a resource ID or a CSE-ID rather than by names from the CSEBase. */
  isUnstructured(path: string): boolean;
  /** A RETRIEVE with the context's originator. */
  retrieve(request: RequestPrimitive, context: Context): Promise<ResponsePrimitive>;
  /** Any request, as it is. */
  forward(request: RequestPrimitive): Promise<ResponsePrimitive>;
}

/** What the services work on: the engine over all trees, and the way from an address to a resource. */
export class Resources {
  readonly engine: Engine;
  readonly options: EngineOptions;

  constructor(
    readonly tree: MountedTrees,
    options: Omit<EngineOptions, 'access'>,
    readonly policy: Policy,
    readonly cse?: UpstreamCse,
  ) {
    this.options = { ...options, access: policy.hook };
    this.engine = new Engine(tree, this.options);
  }

  /** The target for the engine. It may ask the CSE. */
  async targetOf({ segments }: Address, context: Context): Promise<string> {
    const [escaped, literal] = spellings(segments);
    if (literal === undefined) return escaped;
    return (await this.tree.has(await this.tree.resolve(escaped, context), context)) ? escaped : literal;
  }

  /** The path of the resource at an address, or undefined if only the CSE can know of it. */
  async find({ segments }: Address, context: Context): Promise<string | undefined> {
    const [escaped, literal] = spellings(segments);
    const path = await this.findOutsideCse(escaped, context);
    if (literal === undefined || (path !== undefined && (await this.tree.has(path, context)))) return path;
    return this.findOutsideCse(literal, context);
  }

  /** The path of a request's resource, if that lies among resources that the bridge holds. */
  async findHeld(target: RequestTarget, context: Context): Promise<string | undefined> {
    try {
      const path = await this.find(addressOf(target), context);
      return path && (await this.tree.has(rootOf(path), context)) ? path : undefined;
    } catch (error) {
      // Whoever gets the request instead may make sense of its address.
      if (isKind(error, 'malformed')) return undefined;
      throw error;
    }
  }

  /** The Record of an attribute that the bridge needs for its own decisions, whatever the caller may read. */
  async inspect(path: string, attribute: string, context: Context): Promise<ResolvedRecord | undefined> {
    const name = joinName(path, attribute);
    return (await this.tree.select([{ n: name }], context)).find(({ n }) => n === name);
  }

  /** Whether a listing may show a path: the caller may read it, or something below it. */
  async mayList(path: string, context: Context): Promise<boolean> {
    return this.policy.leadsToRule(path, context) || this.mayRead(joinName(path, 'rn'), context);
  }

  async mayRead(name: string, context: Context): Promise<boolean> {
    return this.policy.allows('read', name, context);
  }

  /**
   * Runs a check whose refusal tells of what is stored, such as a value's type. A caller with no right to the Record
   * that it names, or else to any of `names`, hears only that.
   */
  async discreetly<T>(names: readonly string[], context: Context, check: () => T): Promise<T> {
    try {
      return check();
    } catch (error) {
      if (!(error instanceof BridgeError)) throw error;
      const told = error.place.name === undefined ? names : [error.place.name];
      for (const name of told)
        if ((await this.mayRead(name, context)) || (await this.policy.allows('write', name, context))) throw error;
      throw new BridgeError('denied', 'may be neither read nor written', { name: told[0] });
    }
  }

  private async findOutsideCse(path: string, context: Context): Promise<string | undefined> {
    const found = await this.tree.find(path, context);
    return this.cse && (!found || isWithin(found, this.cse.name)) ? undefined : found;
  }
}

export function addressOf({ path }: RequestTarget): Address {
  return parseAddress(toOfUrlPath(path, 'binding'));
}

/**
 * A colon in an address is part of an identifier, which a name escapes, or is the name's own, as in `2001:db8::2`. The
 * escaped path is meant if it exists.
 */
function spellings(segments: readonly string[]): [escaped: string, literal?: string] {
  const literal = segments.join('/');
  return literal.includes(':') && !nameFault(literal) ? [pathOf(segments), literal] : [pathOf(segments)];
}
