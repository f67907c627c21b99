import { parameters } from 'coap';

export const DEFAULT_PORT: number = parameters.coapPort;
export const DEFAULT_DTLS_PORT = 5684;

export interface CoapTiming {
  /** ACK_TIMEOUT (RFC 7252, 4.8). */
  readonly ackTimeoutMs: number;
  /** MAX_RETRANSMIT. */
  readonly maxRetransmit: number;
  /** EXCHANGE_LIFETIME: how long a duplicate is recognised. */
  readonly exchangeLifetimeMs: number;
  /** How long a response may take before the request is acknowledged on its own. */
  readonly piggybackMs: number;
  /** The longest random delay of a response to a multicast request (RFC 7252, 8.2). */
  readonly leisureMs: number;
  /** How long an unfinished transfer is kept after its latest block. */
  readonly transferLifetimeMs: number;
  /** How long after its latest block a transfer holds back another that could be mistaken for it. */
  readonly transferTurnMs: number;
  /** How long a large notification, of which the client fetches nothing, holds back the next one. */
  readonly notificationTurnMs: number;
  /** How long an observer may hear nothing before it must confirm the current state again (RFC 7641, 4.5). */
  readonly observerCheckMs: number;
  /** How long after a notification's Max-Age a client registers again (RFC 7641, 3.3.1). */
  readonly reregisterMs: number;
  /** How long an Echo value is accepted. */
  readonly echoLifetimeMs: number;
  /** How long an address stays verified after it has returned an Echo value. */
  readonly verifiedLifetimeMs: number;
  /** How long a server waits for a client to finish its DTLS handshake. */
  readonly handshakeLifetimeMs: number;
  /** How long a server keeps a DTLS session whose client sends nothing. It must exceed `observerCheckMs`. */
  readonly sessionLifetimeMs: number;
}

export const DEFAULT_TIMING: CoapTiming = {
  ackTimeoutMs: parameters.ackTimeout * 1000,
  maxRetransmit: parameters.maxRetransmit,
  exchangeLifetimeMs: parameters.exchangeLifetime * 1000,
  piggybackMs: 1000,
  // Enough for 50 servers to send 1 kB each at 100 kB/s.
  leisureMs: 500,
  transferLifetimeMs: parameters.maxTransmitWait * 1000,
  // A slow round trip, and one retransmission.
  transferTurnMs: 4000,
  // Until then the client may still be retransmitting its request for a block.
  notificationTurnMs: parameters.maxTransmitSpan * 1000,
  observerCheckMs: 300_000,
  reregisterMs: 5000,
  echoLifetimeMs: parameters.maxTransmitWait * 1000,
  verifiedLifetimeMs: 600_000,
  handshakeLifetimeMs: 60_000,
  sessionLifetimeMs: 3_600_000,
};

/** `defaults` with those of `overrides` that are set. */
export function withDefaults<T extends object>(defaults: T, overrides: Partial<T> = {}): T {
  return { ...defaults, ...Object.fromEntries(Object.entries(overrides).filter(([, value]) => value !== undefined)) };
}
