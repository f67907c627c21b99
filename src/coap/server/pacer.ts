/** Node reads at most this many datagrams from a socket in one turn of the event loop. */
const PER_TURN = 32;

/** Spreads a burst of notifications over turns of the event loop, or their acknowledgements overflow the socket. */
export class Pacer {
  readonly #waiting: (() => void)[] = [];

  turn(): Promise<void> {
    if (this.#waiting.length === 0) setImmediate(() => this.#release());
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  #release(): void {
    for (const resolve of this.#waiting.splice(0, PER_TURN)) resolve();
    if (this.#waiting.length > 0) setImmediate(() => this.#release());
  }
}
