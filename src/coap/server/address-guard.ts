import { getBlock } from '../block.js';
import { encode } from '../datagram/packet.js';
import { CODE, type CoapMessage, formatAddress, isChallenge, isSafe, isSuccess } from '../message.js';
import { getOption, getUint, OPTION } from '../options.js';
import type { CoapTiming } from '../settings.js';
import { ExpiringMap } from '../expiring-map.js';
import type { EchoValues } from './echo.js';
import { type Exchange, wrap } from './exchange.js';
import type { Refusal } from './handler.js';

/** RFC 9175, 2.4, item 3. It compares whole packets, and the smallest headers are those of UDP over IPv4. */
const AMPLIFICATION = 3;
const HEADER_BYTES = 28;
/** For a client that does not know Echo. With it the challenge is still in proportion to the shortest request. */
const REASON = Buffer.from('repeat with the Echo option (verifyAddresses)');
const VERIFIED = { entries: 50_000, bytes: 8 * 2 ** 20 };
/** A forged source costs nothing, so all that are unproven draw on one share. */
const STRANGERS = 'unverified';

/** Keeps the server from being aimed at an address that never asked (RFC 9175, 2.4 and 2.6). */
export class AddressGuard {
  readonly #verified: ExpiringMap<number>;

  constructor(
    private readonly echoes: EchoValues,
    timing: CoapTiming,
    private readonly isExempt: (address: string) => boolean,
    private readonly onRefusal: (refusal: Refusal) => void,
  ) {
    this.#verified = new ExpiringMap(VERIFIED, timing.verifiedLifetimeMs);
  }

  /** The exchange to serve, or `undefined` once it has been challenged. */
  async admit(exchange: Exchange): Promise<Exchange | undefined> {
    const { channel, contextName } = exchange;
    // A DTLS client has returned a cookie.
    if (channel.dtls) return exchange;
    const source = formatAddress(channel.peer);
    // Only an Echo value renews an entry: other traffic may be forged.
    if (this.echoes.isEchoed(exchange)) this.#verified.set(source, 1);
    if (this.#verified.get(source) ?? this.isExempt(channel.peer.address)) {
      // A host has as many ports as it likes.
      return contextName === undefined ? wrap(exchange, { owner: channel.peer.address }) : exchange;
    }
    // A client of OSCORE knows Echo, so nothing is gained by trying without.
    if (contextName === undefined && isSimpleRead(exchange.message)) return this.#limited(exchange);
    const challenge = this.echoes.challenge(exchange, REASON);
    const refused = { request: exchange.message, code: challenge.code };
    this.onRefusal({ peer: channel.peer, reason: REASON.toString(), exchange: refused });
    await exchange.respond(challenge, { untrusted: true });
    return undefined;
  }

  clear(): void {
    this.#verified.clear();
  }

  #limited(exchange: Exchange): Exchange {
    const substitute = (response: CoapMessage): CoapMessage | undefined => {
      // A group hears no errors, whatever their size.
      if (exchange.multicast && !isSuccess(response.code) && !isChallenge(response)) return undefined;
      // A 5.03 may be the doing of other strangers, whose share the client leaves by proving itself.
      const passes = response.code !== CODE.unavailable && isProportionate(exchange, response);
      return passes ? undefined : this.echoes.challenge(exchange, REASON);
    };
    return wrap(exchange, {
      owner: STRANGERS,
      substitute,
      respond: (response) => exchange.respond(response && (substitute(response) ?? response), { untrusted: true }),
    });
  }
}

/** Whether a request can be run and then challenged with no harm done, and touches no transfer or observation. */
function isSimpleRead(request: CoapMessage): boolean {
  if (!isSafe(request.code) || getOption(request, OPTION.block1)) return false;
  return getUint(request, OPTION.observe) === undefined && !getBlock(request, OPTION.block2)?.offset;
}

function isProportionate({ size, token }: Exchange, response: CoapMessage): boolean {
  const allowed = AMPLIFICATION * (size + HEADER_BYTES) - HEADER_BYTES;
  const head = encode({
    type: 'ACK',
    id: 0,
    token,
    message: { ...response, payload: response.payload.subarray(0, 1) },
  });
  return head.length + Math.max(response.payload.length - 1, 0) <= allowed;
}
