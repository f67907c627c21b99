const assert = require('node:assert');
const { setTimeout: sleep } = require('node:timers/promises');
const { serve } = require('./bridge.js');
const { EVERYTHING, Ledger } = require('./ledger.js');
const { seeded } = require('./random.js');

const settings = { kills: 1000, writers: 8, seed: 8790, minutes: 60 };
const LONGEST_LIFE_MS = 100;

/** Kills a bridge again and again, at a random moment after its first acknowledgement, and audits each restart. */
async function killRepeatedly(data, { kills, writers, seed }) {
  const random = seeded(seed);
  const ledger = new Ledger(writers);
  for (let killed = 0; ; killed++) {
    const bridge = await serve('--data', data);
    ledger.check(await bridge.read(EVERYTHING));
    if (killed === kills) break;

    let killing;
    const write = async (_, writer) => {
      let status;
      while ((status = await ledger.write(writer, bridge)) === 204) {
        killing ??= sleep(random() * LONGEST_LIFE_MS).then(bridge.kill);
      }
      assert(status === undefined, 'a patch was refused while the store was up');
    };
    await Promise.all(ledger.last.map(write));
    assert((await killing)?.[1] === 'SIGKILL', 'the bridge ended by itself');
  }
  return { kills, acknowledged: ledger.acknowledged, cutShort: ledger.unconfirmed };
}

module.exports = { killRepeatedly, settings };
