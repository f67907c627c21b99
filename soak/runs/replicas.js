// Two replicas with concurrent writers, while PostgreSQL is restarted once in order and once as after a crash. No
// acknowledged patch is lost, no observer ever sees half of one, and every observer ends on the final values.
const assert = require('node:assert');
const { setTimeout: sleep } = require('node:timers/promises');
const { isDeepStrictEqual } = require('node:util');
const { serve } = require('../support/bridge.js');
const { startCluster } = require('../support/cluster.js');
const { EVERYTHING, Ledger } = require('../support/ledger.js');

const settings = { patches: 9000, writers: 8, observers: 10, minutes: 5 };
const POLL_MS = 10;
const CATCH_UP_MS = 10_000;

async function run({ patches, writers, observers }) {
  const cluster = await startCluster();
  const replicas = await Promise.all([serve('--data', cluster.url), serve('--data', cluster.url)]);
  const ledger = new Ledger(writers);
  const seen = Array.from({ length: observers }, () => []);
  const outagesMs = [];
  let events = 0;

  async function observe(_, observer) {
    for await (const records of replicas[observer % 2].observe(EVERYTHING)) {
      const [before, now] = [seen[observer], records].map((each) => ledger.checkWhole(each));
      assert(
        now.every((v, writer) => v >= before[writer]),
        'an observer went back in time',
      );
      seen[observer] = records;
      events++;
    }
    assert.fail('an observation ended');
  }

  async function write(_, writer) {
    for (let turn = writer; ledger.acknowledged < patches; turn++) {
      const status = await ledger.write(writer, replicas[turn % 2]);
      assert(status !== undefined, 'a replica did not reply');
      if (status === 204) continue;
      await sleep(POLL_MS);
      // Later patches would cover a lost one up, so the store is audited for this writer as soon as it answers.
      const [v, last] = [ledger.checkWhole(await readWhenBack())[writer], ledger.last[writer]];
      assert(v >= last, `writer ${writer} had patch ${last} acknowledged, and the store has ${v}`);
    }
  }

  async function readWhenBack() {
    for (; ; await sleep(POLL_MS)) {
      const reads = await Promise.allSettled(replicas.map((replica) => replica.read(EVERYTHING)));
      if (reads.every(({ status }) => status === 'fulfilled')) return reads[0].value;
    }
  }

  async function restart() {
    for (const [index, mode] of ['fast', 'immediate'].entries()) {
      while (ledger.acknowledged < (patches * (index + 1)) / 3) await sleep(POLL_MS);
      const start = performance.now();
      await cluster.restart(mode);
      await readWhenBack();
      outagesMs.push(Math.round(performance.now() - start));
    }
  }

  async function finish() {
    await Promise.all([restart(), ...ledger.last.map(write)]);
    const [final, other] = await Promise.all(replicas.map((replica) => replica.read(EVERYTHING)));
    ledger.check(final);
    assert(isDeepStrictEqual(final, other), 'the replicas differ');
    const deadline = performance.now() + CATCH_UP_MS;
    for (; !seen.every((records) => isDeepStrictEqual(records, final)); await sleep(POLL_MS)) {
      assert(performance.now() < deadline, 'an observer did not end on the final values');
    }
  }

  await Promise.race([finish(), ...seen.map(observe)]);
  return { acknowledged: ledger.acknowledged, unavailable: ledger.unconfirmed, events, outagesMs };
}

module.exports = { settings, run };
