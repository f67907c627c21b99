/** Far above the default of 32, since a retransmission may be overtaken by a busy client's other requests. */
const SIZE = 2048;

/** The sequence numbers that one client has used (RFC 8613, 7.4), and how far they can be believed (B.1.2). */
export class ReplayWindow {
  #highest = -1;
  /** Bit n stands for the number n below the highest. */
  #seen = 0n;
  #firstFresh = Infinity;

  /** Records a number. False if it has been seen, or is too old to tell. */
  add(sequence: number): boolean {
    const behind = this.#highest - sequence;
    if (behind < 0) {
      this.#seen = BigInt.asUintN(SIZE, (this.#seen << BigInt(Math.min(-behind, SIZE))) | 1n);
      this.#highest = sequence;
      return true;
    }
    if (behind >= SIZE || (this.#seen >> BigInt(behind)) & 1n) return false;
    this.#seen |= 1n << BigInt(behind);
    return true;
  }

  /** Notes a request known to be made after this window. A client counts upwards, so all higher ones were too. */
  markFresh(sequence: number): void {
    this.#firstFresh = Math.min(this.#firstFresh, sequence);
  }

  /** False for a request that an earlier run of the server may have seen. */
  isFresh(sequence: number): boolean {
    return sequence >= this.#firstFresh;
  }
}
