import { createHmac, randomBytes, randomInt, timingSafeEqual } from 'node:crypto';

const TIME_BYTES = 6;
const MAC_BYTES = 8;

/**
 * Echo values and DTLS cookies that need no state: a time and its MAC (RFC 9175, appendix A). One that comes back shows
 * that its message was made lately, for this run of this server, by someone who receives what is sent to `source`.
 */
export class AddressProofs {
  readonly #key = randomBytes(32);
  /** Hides how long the server has been up (RFC 9175, 6). */
  readonly #epoch = randomInt(2 ** 47);

  constructor(private readonly lifetimeMs: number) {}

  issue(source: string): Buffer {
    return this.#valueAt(this.#now(), source);
  }

  isValid(value: Buffer | undefined, source: string): boolean {
    if (value?.length !== TIME_BYTES + MAC_BYTES) return false;
    const time = value.readUIntBE(0, TIME_BYTES);
    return this.#now() - time <= this.lifetimeMs && timingSafeEqual(value, this.#valueAt(time, source));
  }

  #now(): number {
    return this.#epoch + Math.floor(performance.now());
  }

  #valueAt(time: number, source: string): Buffer {
    const stamp = Buffer.alloc(TIME_BYTES);
    stamp.writeUIntBE(time, 0, TIME_BYTES);
    const mac = createHmac('sha256', this.#key).update(stamp).update(source).digest();
    return Buffer.concat([stamp, mac.subarray(0, MAC_BYTES)]);
  }
}
