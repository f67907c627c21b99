import { BridgeError, isKind, messageOf } from './error.js';
import type { HeaderFields } from './headers.js';
import { limitOf, overLimit, type LimitOptions } from './limits.js';
import { FAILURE, type ErrorKind } from './status.js';

/** A request got no usable reply, so it may or may not have taken effect. */
export class Unanswered extends BridgeError {
  constructor(reason: string, cause?: unknown) {
    super('upstream', reason, { cause });
  }
}

/** The one refusal after which a pack may be stored. A client tells it from the others by these words. */
export const UNCONFIRMED = 'the store did not confirm the patch';

/** Something answered, but not in the peer's protocol. */
export class UnreadableReply extends Unanswered {}

/** A request's own time ran out before it was sent, so it has had no effect. */
export class Expired extends BridgeError {
  constructor() {
    super('timeout', 'the Request Expiration Timestamp has passed');
  }
}

/** A request's own time ran out after it was sent. */
export class Overdue extends BridgeError {
  constructor(peer: string) {
    super('timeout', `${peer} has not answered by the Request Expiration Timestamp`);
  }
}

const KINDS = Object.keys(FAILURE) as ErrorKind[];

/** A gateway on the way to a peer has answered in its place. Over HTTP, the caller gets the same status and `headers`. */
export class GatewayRefusal extends BridgeError {
  constructor(
    peer: string,
    readonly status: number,
    readonly headers: HeaderFields,
  ) {
    super(
      KINDS.find((kind) => FAILURE[kind].http === status) ?? 'upstream',
      `a gateway before ${peer} answered with HTTP status ${status}`,
    );
  }
}

/** Whether a request may or may not have taken effect. A gateway that has lost touch with the peer does not know either. */
export function isUnanswered(error: unknown): boolean {
  if (error instanceof GatewayRefusal) return error.status >= FAILURE.internal.http;
  return error instanceof Unanswered || (isKind(error, 'timeout') && !(error instanceof Expired));
}

/** Whether a peer is out of reach for now, so that an observer should keep its value and try again. */
export function isOutOfReach(error: unknown): boolean {
  return isUnanswered(error) || (error instanceof GatewayRefusal && error.kind === 'too-many');
}

/** Why a request to `peer` got no reply, from the HTTP client's error. */
export function upstreamFailure(peer: string, cause: unknown, options: LimitOptions): BridgeError {
  if (cause instanceof BridgeError) return cause;
  const { code = '' } = Object(cause) as { code?: string };
  if (/^UND_ERR_\w+_TIMEOUT$/.test(code)) return upstreamTimeout(peer, options);
  return new Unanswered(`cannot reach ${peer}: ${messageOf(cause) || code}`, cause);
}

export function upstreamTimeout(peer: string, options: LimitOptions): BridgeError {
  return overLimit(`the wait for ${peer}`, 'upstreamTimeoutMs', limitOf(options, 'upstreamTimeoutMs'));
}

/** Runs an exchange with some peers, by their mounts' names. */
export type WaitForPeers = <T>(peers: readonly string[], exchange: () => Promise<T>) => Promise<T>;

/** Runs an exchange so that the operation holds up no other meanwhile, if its context has a way to see to that. */
export function waitingFor<T>(peers: readonly string[], context: object, exchange: () => Promise<T>): Promise<T> {
  const { waitForPeers } = context as { waitForPeers?: WaitForPeers };
  return waitForPeers && peers.length > 0 ? waitForPeers(peers, exchange) : exchange();
}
