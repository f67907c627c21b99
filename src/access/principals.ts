import { hash } from 'node:crypto';
import { BridgeError, quote } from '../base/error.js';
import { newOperation } from '../engine/operation.js';
import type { MountContext } from '../trees/mount.js';

/** The principal of callers who show no credentials, if there is one of this name. */
export const ANONYMOUS = 'anonymous';

/** What a transport has seen of who is calling. */
export interface Credentials {
  readonly token?: string;
  /** The common name of a client certificate, or the empty string for one that is not trusted. */
  readonly certificate?: string;
  /** The name of the OSCORE context or the DTLS pre-shared key that the caller has proved. */
  readonly key?: string;
}

export interface Principal {
  readonly name: string;
  readonly originator?: string;
  readonly token?: string;
  /** The common name of its client certificate. */
  readonly certificate?: string;
}

/** Tells who is calling. An OSCORE context or a pre-shared key has its principal's name. */
export class Principals {
  private byName: ReadonlyMap<string, Principal>;
  /** By hash, so that the time of a look-up says nothing of a token. */
  private byToken: ReadonlyMap<string, Principal>;
  private byCertificate: ReadonlyMap<string, Principal>;

  constructor(principals: readonly Principal[]) {
    this.byName = index(principals, 'name', ({ name }) => name);
    this.byToken = index(principals, 'token', ({ token }) => token && digest(token));
    this.byCertificate = index(principals, 'certificate', ({ certificate }) => certificate);
  }

  /** From now on, knows the principals of `other` and no others. */
  replaceWith(other: Principals): void {
    ({ byName: this.byName, byToken: this.byToken, byCertificate: this.byCertificate } = other);
  }

  /** Credentials that are wrong are refused, even where a caller without any would be let in. */
  identify({ token, certificate, key }: Credentials = {}): Principal {
    if (token !== undefined) return known(this.byToken.get(digest(token)), 'the bearer token is not known');
    if (certificate !== undefined)
      return known(this.byCertificate.get(certificate), 'the client certificate is not trusted, or names no principal');
    return known(
      this.byName.get(key ?? ANONYMOUS),
      'this bridge needs a bearer token or a client certificate, or over CoAP, DTLS or OSCORE',
    );
  }
}

/** The context of a request that names `claimed` as its originator, if it does. A principal has only its own. */
export function withOriginator(claimed: unknown, caller: MountContext): MountContext {
  const { principal, originator } = caller;
  if (typeof claimed !== 'string' || claimed === '') return newOperation(caller);
  if (principal === undefined || claimed === originator)
    return newOperation(caller, { originator: claimed, isDefaultOriginator: undefined });
  throw new BridgeError('denied', `${quote(principal)} cannot act as the originator ${quote(claimed)}`);
}

function known(principal: Principal | undefined, reason: string): Principal {
  if (principal) return principal;
  throw new BridgeError('unauthenticated', reason);
}

function digest(token: string): string {
  return hash('sha256', token, 'base64');
}

function index(
  principals: readonly Principal[],
  what: string,
  keyOf: (principal: Principal) => string | undefined,
): Map<string, Principal> {
  const found = new Map<string, Principal>();
  for (const principal of principals) {
    const key = keyOf(principal);
    if (key === undefined) continue;
    const other = found.get(key);
    if (other)
      throw new BridgeError(
        'malformed',
        `the principals ${quote(other.name)} and ${quote(principal.name)} have the same ${what}`,
      );
    found.set(key, principal);
  }
  return found;
}
