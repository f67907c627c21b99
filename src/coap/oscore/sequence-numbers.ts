import { setTimeout as sleep } from 'node:timers/promises';
import { BridgeError, quote } from '../../base/error.js';
import type { SecurityContext } from './context.js';
import { PARTIAL_IV_BYTES } from './header.js';

/**
 * Durably sets aside `count` sender sequence numbers of the key with this fingerprint, and gives the first, which is at
 * least `least`. No number may ever be given twice, to this process or another. `name` is that of the key's context.
 */
export type Reserve = (fingerprint: string, count: number, floor: { least: number; name: string }) => Promise<number>;

const SEQUENCE_NUMBERS = 2 ** (8 * PARTIAL_IV_BYTES);
/** One write for this many responses. */
const BLOCK = 256;
/** At this rate the clock runs out of numbers in 2088. */
const CLOCK = { epoch: Date.UTC(2020, 0), numbersPerMs: 0.512 };
/** A counter that is further ahead shows that the clock is wrong, and then waiting for it would gain nothing. */
const LONGEST_WAIT_MS = 5000;

function clockNumber(): number {
  const number = Math.floor((Date.now() - CLOCK.epoch) * CLOCK.numbersPerMs);
  return number > 0 && number < SEQUENCE_NUMBERS ? number : 0;
}

/**
 * Hands out each sender sequence number once, and none that has not been reserved (RFC 8613, B.1.1). A store may be
 * new or rolled back, so the numbers are also tied to the clock: they start at its reading and never get ahead of it.
 */
export class SequenceNumbers {
  readonly #least = clockNumber();
  #next = 0;
  #end = 0;
  #reserving: Promise<void> | undefined;

  constructor(
    private readonly context: Pick<SecurityContext, 'name' | 'fingerprint'>,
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
    const { name, fingerprint } = this.context;
    let first;
    try {
      first = await this.reserve(fingerprint, BLOCK, { least: this.#least, name });
    } catch (cause) {
      throw this.#error('cannot reserve sequence numbers', cause);
    }
    if (!Number.isSafeInteger(first) || first < this.#end) throw this.#error('was given sequence numbers out of order');
    const aheadMs = Math.ceil((first + BLOCK - clockNumber()) / CLOCK.numbersPerMs);
    if (aheadMs > 0 && aheadMs <= LONGEST_WAIT_MS) await sleep(aheadMs);
    this.#next = first;
    this.#end = Math.min(first + BLOCK, SEQUENCE_NUMBERS);
  }

  #error(what: string, cause?: unknown): BridgeError {
    return new BridgeError('unavailable', `OSCORE context ${quote(this.context.name)} ${what}`, { cause });
  }
}
