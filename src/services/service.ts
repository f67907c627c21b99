import { randomBytes } from 'node:crypto';
import type { Credentials } from '../access/principals.js';
import type { BridgeError } from '../base/error.js';
import type { HeaderFields } from '../base/headers.js';
import type { Status } from '../base/status.js';
import type { ValueMap } from '../base/value.js';
import { preconditionFailed } from '../engine/snapshot.js';
import type { Context } from '../engine/tree.js';
import type { MediaType } from '../formats/media-type.js';
import type { RequestTarget } from '../formats/request-target.js';
import type { RequestPrimitive, ResponsePrimitive } from '../translators/onem2m/primitive.js';
import type { Connection, RelayedRequest, RelayedResponse } from '../trees/mount.js';

export type { Context, Credentials };

/** A request, whatever transport brought it. */
export interface Request {
  /** The name of the transport, for the log and the metrics. */
  readonly transport: string;
  /** For the log: the caller's own, or one made for it. */
  readonly id: string;
  /** The IP address that it came from or, behind a broker, whatever else tells its sender from others. */
  readonly caller: string;
  readonly credentials?: Credentials;
  /** As CoAP names it: HTTP's QUERY is `FETCH`, and iPATCH is `PATCH`. */
  readonly method: string;
  readonly target: RequestTarget;
  readonly contentType?: MediaType;
  /** As an HTTP Accept header. */
  readonly accept?: string;
  /** The oneM2M primitive parameters in its headers or options, if it has any of those. */
  readonly parameters?: ValueMap;
  /** Present if it came over HTTP. Those that are end to end go upstream. */
  readonly headers?: HeaderFields;
  /** Present in a browser's CORS preflight: whether the setting `cors` lists the page's origin. */
  readonly preflight?: { readonly isListed: boolean };
  readonly conditions?: Conditions;
  readonly body: Body;
  /** Present if the caller wants updates, and aborted when it no longer does. */
  readonly observe?: AbortSignal;
  /** Whether the caller has left, on a transport that can tell. */
  readonly isAbandoned?: () => boolean;
  /** Present if it came over CoAP. */
  readonly coap?: {
    /** It was, or may have been, sent to a group. */
    readonly isMulticast: boolean;
    /** The URIs at which the caller reaches the bridge, the best first. */
    endpoints(): string[];
  };
  /** Present if the transport's messages are whole primitives. The target and the body then say nothing. */
  readonly message?: PrimitiveMessage;
  /** Whether the transport can stream the request, untouched, to a CSE. */
  readonly canRelay?: boolean;
  /** Whether an application embeds the bridge, and takes the requests that the bridge does not. */
  readonly hasHostApp?: boolean;
}

export interface PrimitiveMessage {
  /** Absent for the opening of a connection. */
  readonly primitive?: RequestPrimitive;
  /** It came as XML. */
  readonly isUntyped?: boolean;
  readonly connection?: Connection;
  /** Calls `perform`, unless the message has been delivered before. */
  readonly once?: (perform: () => Promise<ResponsePrimitive>) => Promise<ResponsePrimitive>;
}

/** One line of the log. It has no query, header or content, as those may hold secrets. */
export interface Answered {
  readonly requestId: string;
  readonly transport: string;
  /** Absent, like the path, for a request that was refused unread. */
  readonly method?: string;
  readonly path?: string;
  readonly status: number | string;
  readonly ms: number;
  readonly caller: string;
  readonly principal?: string;
  /** Why the bridge refused. */
  readonly reason?: string;
}

const RUN = randomBytes(4).toString('hex');
const LONGEST_ID = 128;
let requests = 0;

export function requestIdOf(given: unknown): string {
  return typeof given === 'string' && given !== '' ? given.slice(0, LONGEST_ID) : `${RUN}-${++requests}`;
}

/** The entity tags of If-Match and If-None-Match, in hex. */
export interface Conditions {
  readonly match?: readonly string[];
  readonly noneMatch?: readonly string[];
}

export const ANY_TAG = '*';

export function isSafe({ method }: Request): boolean {
  return method === 'GET' || method === 'FETCH';
}

/** For a service that gives out no entity tags, and so must not change anything on the strength of one. */
export function refuseConditions(request: Request): void {
  if (!isSafe(request) && request.conditions?.match?.some((tag) => tag !== ANY_TAG)) throw preconditionFailed();
}

/** Looking at a body does not use it up. */
export interface Body {
  /** Whether it is known to have no bytes, so that no one need wait for it. */
  readonly isEmpty: boolean;
  /** At least its first `size` bytes, or all of it. */
  peek(size: number): Promise<Uint8Array>;
  /** All of it. Refuses one that is over the transport's limit. */
  read(): Promise<Uint8Array>;
}

export const NO_BYTES = Buffer.alloc(0);

/** A body that has arrived whole. */
export function bodyOf(bytes: Uint8Array): Body {
  const read = (): Promise<Uint8Array> => Promise.resolve(bytes);
  return { isEmpty: bytes.length === 0, peek: read, read };
}

export interface Reply {
  readonly status: Status;
  readonly content?: { readonly type: string; readonly bytes: Uint8Array };
  /** The oneM2M response parameters that go into headers or options. */
  readonly parameters?: ValueMap;
  /** More headers for an HTTP caller, such as a gateway's challenge. */
  readonly headers?: HeaderFields;
  /** In hex. */
  readonly etag?: string;
  /** False refuses an observation, or ends one, though the request itself succeeds. */
  readonly isObservable?: boolean;
  /** The later replies of an observation. One that is a failure is the last. */
  readonly updates?: AsyncIterable<Reply>;
  /** With a refusal, the methods that the service takes. */
  readonly allow?: readonly string[];
  /** Why the bridge refused, for the log. */
  readonly reason?: string;
  /** A refusal for the transport to put in its own words. */
  readonly problem?: BridgeError;
}

/** Where a request goes that the bridge does not answer. */
export interface Passage {
  /** Streams it to the CSE that owns its address. Without it, the application that embeds the bridge gets it. */
  readonly relay?: (request: RelayedRequest) => Promise<RelayedResponse>;
}

export const TO_HOST_APP: Passage = {};

export function isReply(answer: Reply | Passage): answer is Reply {
  return 'status' in answer;
}

/** The operations of one protocol. */
export interface Service {
  /** The methods that it takes, for a refusal to name. */
  readonly methods?: readonly string[];
  /** Whether it hands a request's times to a CSE, which may defer the request. */
  readonly passesTimesOn?: boolean;
  /** Whether the request's own marks, such as a media type, are this protocol's. */
  claims(request: Request): boolean;
  /** Whether the reply to a read depends on nothing but the request and what the engine reads, so that it may be kept. */
  isRepeatable?(request: Request): boolean;
  serve(request: Request, context: Context): Promise<Reply | Passage>;
  /** The protocol's own form of a refusal, if it has one. */
  refuse?(error: BridgeError, request: Request): Reply;
}

/** A service that also takes requests with no marks, such as a GET from curl, where the resource is its protocol's. */
export interface Owner extends Service {
  owns(request: Request, context: Context): Promise<boolean>;
}
