import { createHmac, randomBytes, randomInt, timingSafeEqual } from 'node:crypto';
import { CODE, type CoapMessage, formatAddress, NO_BYTES } from '../message.js';
import { getOption, OPTION } from '../options.js';
import type { Exchange } from './exchange.js';

const TIME_BYTES = 6;
const MAC_BYTES = 8;

/**
 * Echo values that need no state: a time and its MAC (RFC 9175, appendix A). One that comes back shows that the request
 * was made lately, for this run of this server, by someone who receives at its source address and port.
 */
export class EchoValues {
  readonly #key = randomBytes(32);
  /** Hides how long the server has been up (RFC 9175, 6). */
  readonly #epoch = randomInt(2 ** 47);

  constructor(private readonly lifetimeMs: number) {}

  challenge(exchange: Exchange): CoapMessage {
    const value = this.#valueAt(this.#now(), exchange);
    return { code: CODE.unauthorized, options: [{ number: OPTION.echo, value }], payload: NO_BYTES };
  }

  isEchoed(exchange: Exchange): boolean {
    const value = getOption(exchange.message, OPTION.echo);
    if (value?.length !== TIME_BYTES + MAC_BYTES) return false;
    const time = value.readUIntBE(0, TIME_BYTES);
    return this.#now() - time <= this.lifetimeMs && timingSafeEqual(value, this.#valueAt(time, exchange));
  }

  #now(): number {
    return this.#epoch + Math.floor(performance.now());
  }

  #valueAt(time: number, { peer }: Exchange): Buffer {
    const stamp = Buffer.alloc(TIME_BYTES);
    stamp.writeUIntBE(time, 0, TIME_BYTES);
    const mac = createHmac('sha256', this.#key).update(stamp).update(formatAddress(peer)).digest();
    return Buffer.concat([stamp, mac.subarray(0, MAC_BYTES)]);
  }
}
