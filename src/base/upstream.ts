import { BridgeError, messageOf } from './error.js';
import { limitOf, overLimit, type LimitOptions } from './limits.js';

/** Why a request to `peer` got no reply, from the HTTP client's error. */
export function upstreamFailure(peer: string, cause: unknown, options: LimitOptions): BridgeError {
  if (cause instanceof BridgeError) return cause;
  const { code = '' } = Object(cause) as { code?: string };
  if (/^UND_ERR_\w+_TIMEOUT$/.test(code)) return upstreamTimeout(peer, options);
  return new BridgeError('upstream', `cannot reach ${peer}: ${messageOf(cause) || code}`, { cause });
}

export function upstreamTimeout(peer: string, options: LimitOptions): BridgeError {
  return overLimit(`the wait for ${peer}`, 'upstreamTimeoutMs', limitOf(options, 'upstreamTimeoutMs'));
}
