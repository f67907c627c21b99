import { BridgeError, quote } from '../../base/error.js';
import { PARTIAL_IV_BYTES } from './header.js';

/**
 * Durably sets aside `count` sender sequence numbers of the context `name`, and gives the first. No number may ever be
 * given twice, to this process or another: add `count` to a stored counter atomically, and return its old value.
 */
export type Reserve = (name: string, count: number) => Promise<number>;

const SEQUENCE_NUMBERS = 2 ** (8 * PARTIAL_IV_BYTES);
/** One write for this many responses, and numbers enough for 16 million starts. */
const BLOCK = 2 ** 16;

/** Hands out each sender sequence number once, and none that has not been reserved (RFC 8613, B.1.1). */
export class SequenceNumbers {
  #next = 0;
  #end = 0;
  #reserving: Promise<void> | undefined;

  constructor(
    private readonly name: string,
    private readonly reserve: Reserve,
  ) {}

  /** A number, if one is at hand. */
  takeNow(): number | undefined {
    return this.#next < this.#end ? this.#next++ : undefined;
  }

  async take(): Promise<number> {
    for (;;) {
      const sequence = this.takeNow();
      if (sequence !== undefined) return sequence;
      // 7.2.1.
      if (this.#end === SEQUENCE_NUMBERS) throw this.#error('has used up its sequence numbers, and needs a new secret');
      await (this.#reserving ??= this.#extend().finally(() => (this.#reserving = undefined)));
    }
  }

  async #extend(): Promise<void> {
    let first;
    try {
      first = await this.reserve(this.name, BLOCK);
    } catch (cause) {
      throw this.#error('cannot reserve sequence numbers', cause);
    }
    if (!Number.isSafeInteger(first) || first < this.#end) throw this.#error('was given sequence numbers out of order');
    this.#next = first;
    this.#end = Math.min(first + BLOCK, SEQUENCE_NUMBERS);
  }

  #error(what: string, cause?: unknown): BridgeError {
    return new BridgeError('unavailable', `OSCORE context ${quote(this.name)} ${what}`, { cause });
  }
}
