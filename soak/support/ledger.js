const assert = require('node:assert');

/** All that the writers write. */
const EVERYTHING = '/?lvl=2';
const RESOURCES = ['a', 'b', 'c'];

/**
 * Writers whose patches can be audited. A writer's patch number v sets its three resources to v, adds `step<v>` and
 * removes the step before. Every patch also stamps the same two shared resources, so all contend. A writer goes on to
 * the next number only after an acknowledgement.
 */
class Ledger {
  acknowledged = 0;
  /** Patches that got no reply, or 503. */
  unconfirmed = 0;

  constructor(writers) {
    this.last = Array.from({ length: writers }, () => 0);
  }

  /** Sends a writer's next patch, and resolves to the status. */
  async write(writer, bridge) {
    const v = this.last[writer] + 1;
    const status = await bridge.patch('/', [
      { n: 'shared/first/stamp', vs: `${writer} ${v}` },
      ...recordsOf(writer, v),
      { n: `w${writer}/log/step${v - 1}`, v: null },
      { n: 'shared/second/stamp', vs: `${writer} ${v}` },
    ]);
    assert([204, 503, undefined].includes(status), `a patch got ${status}`);
    if (status === 204) [this.last[writer], this.acknowledged] = [v, this.acknowledged + 1];
    else this.unconfirmed++;
    return status;
  }

  /** For a state that was read at any time. Resolves to each writer's number in it. */
  checkWhole(records) {
    const numbers = this.last.map((_, writer) => {
      const own = records.filter(({ n }) => n.startsWith(`w${writer}/`));
      const v = own[0]?.v ?? 0;
      const isWhole = JSON.stringify(own) === JSON.stringify(v === 0 ? [] : recordsOf(writer, v));
      assert(isWhole, `a patch is half applied: ${JSON.stringify(own)}`);
      return v;
    });
    const [first, second] = records.filter(({ n }) => n.startsWith('shared/')).map(({ vs }) => vs);
    const isLatest =
      first === undefined ? numbers.every((v) => v === 0) : numbers.some((v, writer) => first === `${writer} ${v}`);
    assert(first === second && isLatest, `the stamps ${first} and ${second} are not those of one last patch`);
    return numbers;
  }

  /** For a state that was read while no patch was under way. */
  check(records) {
    this.checkWhole(records).forEach((v, writer) => {
      const last = this.last[writer];
      assert(v === last || v === last + 1, `writer ${writer} had patch ${last} acknowledged, and the store has ${v}`);
    });
  }
}

function recordsOf(writer, v) {
  return [...RESOURCES.map((name) => ({ n: `w${writer}/${name}/value`, v })), { n: `w${writer}/log/step${v}`, v }];
}

module.exports = { EVERYTHING, Ledger };
