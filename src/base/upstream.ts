import { BridgeError, isKind, messageOf } from './error.js';
import { limitOf, overLimit, type LimitOptions } from './limits.js';

/** A request got no usable reply, so it may or may not have taken effect. */
export class Unanswered extends BridgeError {
  constructor(reason: string, cause?: unknown) {
    super('upstream', reason, { cause });
  }
}

/** Something answered, but not in the peer's protocol. */
export class UnreadableReply extends Unanswered {}

export function isUnanswered(error: unknown): boolean {
  return error instanceof Unanswered || isKind(error, 'timeout');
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
