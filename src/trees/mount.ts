import type { Readable } from 'node:stream';
import type { WaitForPeers } from '../base/upstream.js';
import type { ValueMap } from '../base/value.js';
import { newOperation, OperationSlot } from '../engine/operation.js';
import type { Context, PathQuery, ResourceTree } from '../engine/tree.js';
import type { HomeTree } from '../transactions/coordinator.js';
import type { RemoteTree } from '../transactions/remote-tree.js';
import type { Traits } from '../translators/ocf/interfaces.js';
import type { Link } from '../translators/ocf/links.js';
import type { OcfAnswer, OcfRequest, OcfUpdate } from '../translators/ocf/request.js';
import type { Address, CseIdentity } from '../translators/onem2m/address.js';
import type { Envelope } from '../translators/onem2m/envelope.js';
import type { RequestPrimitive, ResponsePrimitive } from '../translators/onem2m/primitive.js';

// All that services, access rules and transports know of the trees.

/** A tree, and the first segment of the paths in it. */
export type Mount = LocalMount | DeviceMount | CseMount;

/** The bridge's store or, as `host`, the tree of the CSE that embeds the bridge. Its paths have any other first segment. */
export interface LocalMount {
  readonly kind: 'local' | 'host';
  readonly name: '';
  readonly tree: HomeTree;
}

export interface DeviceMount {
  readonly kind: 'ocf';
  readonly name: string;
  readonly tree: RemoteTree;
  /** Learns the device's ID and endpoints from its discovery, unless that is recent. */
  identify(): Promise<void>;
  /** The path of a remote Link's target, if that is on this device, as far as it has been identified. */
  pathOf(link: Link): string | undefined;
  /** The Links that its discovery offers, by the path of their target. */
  links(): Promise<ReadonlyMap<string, Link>>;
  /** What Records cannot say of a Resource that has just been read. */
  traitsOf(path: string): Promise<Traits>;
  /** Sends a client's UPDATE to the Resource at a path, with its interface and its query. */
  forward(path: string, request: OcfUpdate): Promise<OcfAnswer>;
}

export interface CseMount {
  readonly kind: 'cse';
  /** The path of its CSEBase. */
  readonly name: string;
  readonly tree: RemoteTree;
  /** It owns every address that no other mount does. */
  readonly isDefault: boolean;
  /** The CSEBase's name and IDs, as far as they are known. */
  readonly identity: CseIdentity;
  /** Learns the identity from the CSEBase, unless that has been done. */
  identify(context: Context): Promise<void>;
  /** The address as the CSE knows it, if it starts with the path prefix of the CSE's URL. */
  withoutPathPrefix(address: Address): Address;
  /** The path for one of the CSE's addresses, whether or not there is a resource at it. */
  pathOf(address: Address, context: Context): Promise<string>;
  /** The same at once, unless the CSE would first have to be identified. */
  knownPathOf(address: Address, context: Context): string | undefined;
  /** The address that segments with no prefix stand for, if the CSE knows how they start: as an ID, or another CSE's. */
  recognize(segments: readonly string[], context: Context): Promise<Address | undefined>;
  /** What a local root of this name would be confused with. Rejects if the mount's URL names no CSEBase. */
  collisionWith(root: string, context: Context): Promise<Collision | undefined>;
  /** A path by resource names alone, or undefined if the CSE does not tell this originator. */
  structuredPath(path: string, context: Context): Promise<string | undefined>;
  /** Whether a path goes by a resource ID or a CSE-ID, rather than by names from the CSEBase. */
  isUnstructured(path: string): boolean;
  /** Lets the CSE reach the connection in a context, if it has a WebSocket endpoint and the originator is known. */
  connect(context: Context): void;
  /** Sends a primitive to the resource at a path, and otherwise as it came. */
  forward(path: string, request: RequestPrimitive, context: Context): Promise<ResponsePrimitive>;
  /** Streams an HTTP request to the CSE. Resolves when the reply begins. */
  relay(request: RelayedRequest, context: Context): Promise<RelayedResponse>;
}

/** `address`: the root starts an address of the CSE, which it would hide. `child`: the CSEBase has a child of its name. */
export type Collision = 'address' | 'child';

export interface RelayedRequest {
  readonly method: string;
  /** The path and query, as the bridge got them. */
  readonly target: string;
  /** The resource that it is for, in the place of what the target's own path says. */
  readonly path?: string;
  /** Names and values in turn. */
  readonly headers: readonly string[];
  readonly body?: Readable | Buffer;
  /** Has `listener` called if the caller leaves before it has all of its reply. */
  readonly onAbandoned: (listener: () => void) => void;
}

export interface RelayedResponse {
  readonly status: number;
  readonly headers: readonly string[];
  /** The bytes themselves, if all have arrived. */
  readonly body: Readable | Buffer;
}

export function chunksOf(body: Readable | Buffer): AsyncIterable<Buffer> | Buffer[] {
  return Buffer.isBuffer(body) ? [body] : body;
}

/** Where an address leads. */
export interface Place<M extends Mount = Mount> {
  readonly mount: M;
  readonly path: string;
}

/** The mount table, which alone says who owns an address. It is also all mounts as one tree, for the engine. */
export interface Mounts extends Required<ResourceTree> {
  /** The CSEs and devices, by name. */
  readonly remotes: ReadonlyMap<string, CseMount | DeviceMount>;
  /** The mount that owns an address, if any does. It does not ask whether the resource exists. */
  ownerOf(address: Address, context: Context): Promise<Mount | undefined>;
  /**
   * The owner of an address, and the path there. An address that no one owns is a local one that leads nowhere. `source`
   * is the mount that the address was read from, as from a group's members: what a CSE names is that CSE's to find.
   */
  locate(address: Address, context: Context, source?: Mount): Promise<Place>;
  /** The target for the engine at an address, and the context in which the names of a pack for it are resolved. */
  targetOf(address: Address, context: Context): Promise<{ target: string; context: Context }>;
  /** The mount of a path that `locate` or `resolve` has given. */
  mountOf(path: string): Mount;
  /** Counts an exchange among those that wait for a mount's peer, or refuses it. */
  queued<T>(mount: Mount, exchange: () => Promise<T>): Promise<T>;
}

/** What a service hands on to a mount, through the engine. */
export interface MountContext extends Context {
  /** The request named no originator, so a CSE's own default comes before `originator`. */
  readonly isDefaultOriginator?: boolean;
  /** The SP-relative or absolute address that the request went to. Names that start as it does have its prefix. */
  readonly prefixedAddress?: Address;
  readonly retrieval?: Retrieval;
  readonly deviceRetrieval?: DeviceRetrieval;
  readonly envelope?: Envelope;
  readonly waitForPeers?: WaitForPeers;
  readonly connection?: Connection;
  /** Present for a caller whom rules restrict. */
  readonly restrictions?: Restrictions;
}

/** A caller's lasting connection to the bridge, on which a CSE can send it requests, such as notifications. */
export interface Connection {
  readonly closed: AbortSignal;
  deliver(request: ValueMap, respond: (response: ValueMap) => void): void;
}

/** What the access rules say of the things that the bridge does on its way to a result. */
export interface Restrictions {
  observability(query: PathQuery, context: Context): Promise<Observability>;
  /** Whether the caller may learn that a resource which it knows by its ID has this structured path. */
  mayKnow(path: string, context: Context): boolean;
}

export type Observability = 'subscribe' | 'poll' | 'none';

/** A caller's own RETRIEVE. The mount of a CSE sends it with all of its parameters, and selects from the response. */
export interface Retrieval {
  readonly path: string;
  readonly request: RequestPrimitive;
  /** Those that are wanted, if not all are. */
  readonly attributes?: readonly string[];
  /** Present if the CSE answers only at the request's execution time, or when a polling channel has a message. */
  readonly waitsFor?: 'time' | 'message';
  /** Set by the mount: the status and the structure of a response are more than Records can say. */
  response?: ResponsePrimitive;
}

/** A caller's own RETRIEVE of a device's Resource. The mount sends its interface and its query, and not baseline. */
export interface DeviceRetrieval extends OcfRequest {
  readonly path: string;
}

const lookups = new OperationSlot<Context>();

/** The context for what an operation reads only to make a decision. Nothing that is read with it is watched. */
export function lookupOf(context: Context): Context {
  return lookups.of(context, () => newOperation<MountContext>({ ...context, watch: undefined, retrieval: undefined }));
}

/** Whether a mount's resources are those of a CSE, in front of the bridge or around it. */
export function isOneM2m({ kind }: Mount): boolean {
  return kind === 'cse' || kind === 'host';
}

export function devicesIn({ remotes }: Mounts): DeviceMount[] {
  return [...remotes.values()].filter((mount) => mount.kind === 'ocf');
}

export function isRemote({ kind }: Mount): boolean {
  return kind === 'cse' || kind === 'ocf';
}
