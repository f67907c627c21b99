import { AddressProofs } from '../address-proofs.js';
import { CODE, type CoapMessage, formatAddress, NO_BYTES } from '../message.js';
import { getOption, OPTION } from '../options.js';
import type { Exchange } from './exchange.js';

/** The Echo option (RFC 9175, 2), with values that are good for one source address and port. */
export class EchoValues {
  readonly #proofs: AddressProofs;

  constructor(lifetimeMs: number) {
    this.#proofs = new AddressProofs(lifetimeMs);
  }

  challenge({ channel }: Exchange, diagnostic = NO_BYTES): CoapMessage {
    const value = this.#proofs.issue(formatAddress(channel.peer));
    return { code: CODE.unauthorized, options: [{ number: OPTION.echo, value }], payload: diagnostic };
  }

  isEchoed({ message, channel }: Exchange): boolean {
    return this.#proofs.isValid(getOption(message, OPTION.echo), formatAddress(channel.peer));
  }
}
