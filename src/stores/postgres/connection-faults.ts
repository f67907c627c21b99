import { BridgeError, messageOf } from '../../base/error.js';
import { StoreNotUp } from '../store.js';

/** No address, no route, no listener, a connection that breaks, a server that is starting, or one with no room. */
const NOT_UP = /^(ENOTFOUND|EAI_AGAIN|E(HOST|NET)UNREACH|ECONN(REFUSED|RESET)|ENOENT|ETIMEDOUT|EPIPE|57P0[123]|53300)$/;
/** The driver gives these no code. */
const NO_ANSWER = /^(Connection terminated|timeout expired)/;

/** Whether a failure to connect may pass by itself, unlike a wrong password or certificate. */
export function isNotUp(error: unknown): boolean {
  return NOT_UP.test(codeOf(error)) || NO_ANSWER.test(messageOf(error));
}

/** Whoever starts the bridge is told the server's own words. */
export function forOperator(error: unknown): BridgeError {
  if (error instanceof BridgeError && error.kind !== 'unavailable') return error;
  const wrapped = error instanceof BridgeError ? error.cause : error;
  // A host with several addresses fails with an error for each.
  const cause: unknown = wrapped instanceof AggregateError ? wrapped.errors[0] : wrapped;
  if (isNotUp(cause)) return new StoreNotUp('unavailable', messageOf(cause), { cause });
  const advice = /CERT|VERIFY/.test(codeOf(cause))
    ? " (give its authority's file as sslrootcert, or encrypt without a check by sslmode=no-verify)"
    : '';
  return new BridgeError('unavailable', messageOf(cause) + advice, { cause });
}

function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException | undefined)?.code ?? '';
}
