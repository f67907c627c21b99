import { BridgeError, type Place } from './error.js';
import type { ErrorKind } from './status.js';

export interface Limits {
  /** Bytes in the body of a translated HTTP request. */
  readonly httpBodyBytes: number;
  /** Bytes in the reassembled body of a CoAP request. */
  readonly coapBodyBytes: number;
  /** Records in a pack, sent or returned. */
  readonly records: number;
  /** Bytes of the Records that one read takes from LMDB. */
  readonly resultBytes: number;
  /** Levels of lists, objects or elements. */
  readonly nesting: number;
  /** Bytes in a resolved name, a unit or a content format: whatever a base field repeats into every record. */
  readonly nameBytes: number;
  /** Bytes in the resolved names, units and content formats of one pack. The default grows with `records`. */
  readonly resolvedBytes: number;
  /** Upstream resources that one request may need. */
  readonly upstreamResources: number;
  /** Containers that one pack of readings may create on a CSE. */
  readonly newContainers: number;
  /** Upstream requests that one request has under way at a time. */
  readonly upstreamConcurrency: number;
  readonly upstreamTimeoutMs: number;
  /** The longest wait for a CSE that a request's own times can ask for. */
  readonly upstreamWaitMs: number;
  /** Bytes in an upstream reply that the bridge translates, and in all the large ones that are arriving from a CSE. */
  readonly upstreamBodyBytes: number;
  /** CoAP observations and event streams, together. */
  readonly observers: number;
  /** Distinct reads of a CSE that observers depend on. Each is polled or has subscriptions. */
  readonly observedReads: number;
  /** Names and paths that observers depend on, each counted for every observer. */
  readonly observedNames: number;
  /** CoAP requests being answered at a time. */
  readonly coapRequests: number;
  /** Unfinished block-wise transfers, in each direction. */
  readonly coapTransfers: number;
  /** Bytes held for each of: unfinished requests, unfinished responses, requests being answered, and observers. */
  readonly coapBufferBytes: number;
  /** The percentage of `coapRequests`, `coapTransfers`, `coapBufferBytes` and `observers` that one peer may hold. */
  readonly coapPeerPercent: number;
  /** DTLS sessions of clients. A quarter as many handshakes may be under way. */
  readonly dtlsSessions: number;
  /** For each principal, or else each address. */
  readonly requestsPerSecond: number;
  readonly httpConnections: number;
  /** For a client to send a request, and to take the next part of a large reply. */
  readonly httpTimeoutMs: number;
  /** Bytes held for all large HTTP bodies, coming and going. */
  readonly httpBufferBytes: number;
  /** Bytes in an MQTT or WebSocket message, and in all those of one connection that are being answered. */
  readonly messageBytes: number;
  /** Messages of one MQTT or WebSocket connection that are being answered at a time. */
  readonly messagesInFlight: number;
  /** Requests that wait for one CSE or device. */
  readonly upstreamQueue: number;
  /** Bytes in the bodies of those requests, together. */
  readonly upstreamQueueBytes: number;
  /** Child resources that the reads under way hold from the CSE, together. */
  readonly upstreamChildren: number;
  /** For the requests in flight to finish. */
  readonly shutdownMs: number;
}

export const DEFAULT_LIMITS: Limits = {
  httpBodyBytes: 8 * 2 ** 20,
  coapBodyBytes: 2 ** 20,
  records: 100_000,
  resultBytes: 32 * 2 ** 20,
  nesting: 64,
  nameBytes: 1024,
  resolvedBytes: 24 * 2 ** 20,
  upstreamResources: 10_000,
  newContainers: 100,
  upstreamConcurrency: 16,
  upstreamTimeoutMs: 10_000,
  upstreamWaitMs: 600_000,
  upstreamBodyBytes: 16 * 2 ** 20,
  observers: 10_000,
  observedReads: 10_000,
  observedNames: 200_000,
  coapRequests: 10_000,
  coapTransfers: 10_000,
  coapBufferBytes: 64 * 2 ** 20,
  coapPeerPercent: 25,
  dtlsSessions: 2000,
  requestsPerSecond: Infinity,
  httpConnections: 12_000,
  httpTimeoutMs: 30_000,
  httpBufferBytes: 32 * 2 ** 20,
  messageBytes: 2 ** 20,
  messagesInFlight: 256,
  upstreamQueue: 2000,
  upstreamQueueBytes: 10 * 2 ** 20,
  upstreamChildren: 200_000,
  shutdownMs: 30_000,
};

export interface LimitOptions {
  /** Overrides of the default limits. */
  readonly limits?: Partial<Limits>;
}

export function limitOf(options: LimitOptions, limit: keyof Limits): number {
  return options.limits?.[limit] ?? DEFAULT_LIMITS[limit];
}

const BREACHES = {
  httpBodyBytes: ['too-large', 'bytes'],
  messageBytes: ['too-large', 'bytes'],
  records: ['too-large', 'records'],
  resultBytes: ['too-large', 'bytes'],
  nesting: ['malformed', 'levels of nesting'],
  nameBytes: ['invalid', 'bytes'],
  resolvedBytes: ['too-large', 'bytes'],
  upstreamResources: ['too-large', 'upstream resources'],
  newContainers: ['too-large', 'new containers'],
  upstreamTimeoutMs: ['timeout', 'ms'],
  upstreamWaitMs: ['timeout', 'ms'],
  upstreamBodyBytes: ['upstream', 'bytes'],
  observers: ['unavailable', 'observers'],
  observedReads: ['unavailable', 'observed reads of the CSE'],
  observedNames: ['unavailable', 'names'],
  requestsPerSecond: ['too-many', 'requests a second'],
  httpConnections: ['unavailable', 'connections'],
  httpTimeoutMs: ['unavailable', 'ms'],
  httpBufferBytes: ['unavailable', 'bytes'],
  upstreamQueue: ['unavailable', 'waiting requests'],
  upstreamQueueBytes: ['unavailable', 'bytes'],
  upstreamChildren: ['unavailable', 'child resources'],
} as const satisfies Partial<Record<keyof Limits, readonly [ErrorKind, unit: string]>>;

/** The refusal for `subject` passing a limit. It names the setting that raises it. */
export function overLimit(subject: string, limit: keyof typeof BREACHES, value: number, place?: Place): BridgeError {
  const [kind, unit] = BREACHES[limit];
  return new BridgeError(kind, `${subject} exceeds the limit of ${value} ${unit} (limits.${limit})`, place);
}
