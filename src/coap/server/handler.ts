import { asBridgeError } from '../../base/error.js';
import type { Limits } from '../../base/limits.js';
import { FAILURE } from '../../base/status.js';
import type { DtlsPeer, LocalAddress } from '../datagram/channel.js';
import { type Address, CODE, type CoapMessage, diagnostic } from '../message.js';
import { OPTION, uintOption } from '../options.js';
import type { CoapTiming } from '../settings.js';

/** A whole request: `code` is the method, and the options of block-wise transfer, Observe and Echo are gone. */
export interface CoapRequest extends CoapMessage {
  /** An IPv4 peer has its IPv4 address, on a dual-stack socket too. */
  readonly peer: Address;
  readonly local: LocalAddress;
  /** Present if the request came over DTLS. */
  readonly dtls?: DtlsPeer;
  readonly multicast: boolean;
  /** The name of the OSCORE context that the request was verified with. A plain request has none. */
  readonly identity?: string;
  /** Whether another listener takes the request if the handler gives no response. */
  readonly canPass?: boolean;
  /** Present when the client registers and there is room for it. Aborted when the observation ends or is refused. */
  readonly observe?: AbortSignal;
}

/** An ETag must tell this payload from that of any other response to the same URI, whatever the request's body. */
export interface CoapResponse extends CoapMessage {
  /** Accepts the observation. An update is pulled only when it can be sent, and one that is not 2.xx is the last. */
  readonly updates?: AsyncIterable<CoapMessage>;
  /** Hears what is sent, which may be a challenge or a refusal in this response's place. */
  readonly onSent?: (sent: CoapMessage) => void;
}

/** `undefined` sends no response. A `BridgeError` that is thrown becomes its status and message. */
export type CoapHandler = (request: CoapRequest) => Promise<CoapResponse | undefined>;

/** A client that was turned away, and why. */
export interface Refusal {
  readonly peer: Address;
  readonly reason: string;
  /** The request, and the code that it got. A failed DTLS handshake has neither. */
  readonly exchange?: { readonly request: CoapMessage; readonly code: string };
}

/** What the parts of one server share. */
export interface Context {
  readonly limits: Limits;
  readonly timing: CoapTiming;
  readonly onError: (error: unknown) => void;
}

export function failure(error: unknown, { onError }: Context): CoapMessage {
  const { kind, message } = asBridgeError(error);
  if (kind === 'internal') onError(error);
  return diagnostic(FAILURE[kind].coap, message);
}

const RETRY_AFTER_SECONDS = 5;

/** Max-Age says when to try again (RFC 7252, 5.9.3.4). */
export function unavailable(reason: string): CoapMessage {
  return diagnostic(CODE.unavailable, reason, uintOption(OPTION.maxAge, RETRY_AFTER_SECONDS));
}
