const assert = require('node:assert');

const LONGEST_INPUT = 700;
const MOST_KINDS = 20;

/** What a fuzz run has seen: how often each outcome came, and the first input for each kind of fault. */
class Findings {
  outcomes = {};
  #faults = new Map();

  count(outcome) {
    this.outcomes[outcome] = (this.outcomes[outcome] ?? 0) + 1;
  }

  fault(cause, input) {
    const kind = String(cause.stack ?? cause)
      .split('\n', 4)
      .join('\n');
    const shown = JSON.stringify(input.toString('latin1').replace(/(.{1,2}?)\1{40,}/g, '$1$1...'));
    if (this.#faults.size < MOST_KINDS && !this.#faults.has(kind))
      this.#faults.set(kind, shown.slice(0, LONGEST_INPUT));
  }

  /** Returns the outcomes if there was no fault. */
  check() {
    assert(this.#faults.size === 0, [...this.#faults].map(([kind, input]) => `${kind}\n  for ${input}`).join('\n\n'));
    return this.outcomes;
  }
}

module.exports = { Findings };
