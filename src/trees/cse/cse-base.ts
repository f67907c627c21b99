import { LRUCache } from 'lru-cache';
import { BridgeError, quote } from '../../base/error.js';
import { FAILURE } from '../../base/status.js';
import { GatewayRefusal, isUnanswered } from '../../base/upstream.js';
import type { CseIdentity } from '../../translators/onem2m/address.js';
import type { Envelope } from '../../translators/onem2m/envelope.js';
import type { ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { TY } from '../../translators/onem2m/resource-type.js';
import { parseResource, tyOf } from '../../translators/onem2m/resource.js';
import { errorOfResponse, isSuccess, RSC } from '../../translators/onem2m/status.js';
import type { CseUrl } from './cse-url.js';
import { ENVELOPE } from './link.js';
import { isOutage, type Read, type Reader } from './read.js';

/** An originator that could not read the CSEBase is not tried again at once, as most never can. */
const ATTEMPTS = { max: 1000, ttl: 60_000 };
const OVER = 'over';

/** Finds out whether a mount's URL names a CSEBase, and what that is really called: the URL may give its ID. */
export class CseBase {
  identity: CseIdentity;
  isVerified = false;
  private readonly attempts = new LRUCache<string, Promise<void> | typeof OVER>(ATTEMPTS);

  constructor(
    private readonly url: CseUrl,
    private readonly reader: Reader,
  ) {
    this.identity = url.identity;
  }

  /** Whether `learn` would neither ask nor wait for this originator. */
  isSettledFor(originator: string | undefined, envelope: Envelope | undefined): boolean {
    return this.isVerified || originator === undefined || this.attempts.get(keyOf(originator, envelope)) === OVER;
  }

  /** Reads the CSEBase, unless it is known or this caller has just tried. Rejects only if the CSE itself does not answer. */
  learn(read: (to: string) => Read): Promise<void> {
    const request = read(this.url.base);
    const key = keyOf(request.fr, request[ENVELOPE]);
    let attempt = this.attempts.get(key);
    if (attempt) return attempt === OVER ? Promise.resolve() : attempt;
    const forget = (): boolean => this.attempts.delete(key);
    attempt = this.ask(request).then(
      (response) => {
        if (isOutage(response)) forget();
        else this.attempts.set(key, OVER);
      },
      (error: unknown) => {
        forget();
        if (isUnanswered(error) || error instanceof GatewayRefusal) throw error;
      },
    );
    this.attempts.set(key, attempt);
    return attempt;
  }

  /** Reads it afresh. A denial passes, as it shows that there is a CSE with something at that address. */
  async check(read: (to: string) => Read): Promise<void> {
    const { rn } = this.url.identity;
    const response = await this.ask(read(this.url.base));
    if (isOutage(response)) throw errorOfResponse(response, quote(rn));
    // A CSE may call a name that it does not have malformed.
    const isMissing = response.rsc === RSC.notFound || (response.rsc === FAILURE.malformed.rsc && !this.isVerified);
    if (!isMissing && (!isSuccess(response.rsc) || identityIn(response))) return;
    const advice = 'run "senml-bridge doctor" to find the right URL';
    throw new BridgeError('upstream', `the CSE at ${this.url.origin} has no CSEBase called ${quote(rn)}: ${advice}`);
  }

  private async ask(read: Read): Promise<ResponsePrimitive> {
    const response = await this.reader(read);
    const identity = identityIn(response);
    if (identity) [this.identity, this.isVerified] = [{ ...identity, csi: identity.csi ?? this.identity.csi }, true];
    return response;
  }
}

function keyOf(originator: string, envelope: Envelope | undefined): string {
  return envelope?.key ? `${originator}\n${envelope.key}` : originator;
}

function identityIn({ rsc, pc }: ResponsePrimitive): CseIdentity | undefined {
  const resource = rsc === RSC.ok ? parseResource(pc) : undefined;
  if (!resource || tyOf(resource) !== TY.cseBase) return undefined;
  const [rn, csi, spi] = ['rn', 'csi', 'spi'].map((name) =>
    [resource.attributes[name]].find((value) => typeof value === 'string'),
  );
  // A CSE-ID may come CSE-relative, without its slash.
  return rn === undefined ? undefined : { rn, csi: csi?.replace(/^\/?/, '/'), spi };
}
