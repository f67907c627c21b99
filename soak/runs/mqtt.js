// SIGKILL of the bridge and a restart of the broker, while timed packs arrive with QoS 1: none is lost or doubled.
const { randomInt } = require('node:crypto');
const { setTimeout: sleep } = require('node:timers/promises');
const { connectAsync } = require('mqtt');
const { serve } = require('../support/bridge.js');
const { openBroker } = require('../support/broker.js');
const { atEnd, tempDirectory } = require('../support/cleanup.js');

const settings = { packs: 10_000, kills: 50, restarts: 1, minutes: 10 };
const DEVICES = 10;
const FIRST_TIME = 1_700_000_000;
/** After so long with no new reading, the rest count as lost. */
const PATIENCE_MS = 20_000;

async function run({ packs, kills, restarts }) {
  const broker = await openBroker();
  atEnd(broker.close);
  const args = ['--data', tempDirectory(), '--mqtt', broker.url];
  let bridge = await serve(...args);
  const device = await connectAsync(broker.url, { clientId: 'devices', clean: false, reconnectPeriod: 50 });
  atEnd(() => device.endAsync(true));
  const refusals = [];
  device.on('message', (_, report) => refusals.push(String(report)));
  await device.subscribeAsync('senml-errors/#', { qos: 1 });

  let sent = 0;
  const publishUpTo = (count) => {
    const acknowledged = [];
    for (; sent < count; sent++) {
      const pack = ['a', 'b'].map((n) => ({ n, t: FIRST_TIME + sent, v: sent }));
      acknowledged.push(device.publishAsync(`senml/plant/d${sent % DEVICES}`, JSON.stringify(pack), { qos: 1 }));
    }
    return Promise.all(acknowledged);
  };
  const readings = () => bridge.read('/plant?lvl=1').catch(() => []);

  let restarted = 0;
  let killsWithBacklog = 0;
  for (let round = 1; round <= kills; round++) {
    const publishing = publishUpTo(Math.round((packs * round) / (kills + 1)));
    await sleep(randomInt(60));
    if (restarted < Math.floor(((restarts + 1) * round) / (kills + 1))) {
      await broker.stop();
      await broker.start();
      restarted++;
      await sleep(300);
    }
    // Only a kill that finds packs under way shows anything.
    const last = sent - 1;
    const stored = await bridge.read(`/plant/d${last % DEVICES}?last=1`).catch(() => []);
    await bridge.kill();
    if (!stored.some(({ v }) => v === last)) killsWithBacklog++;
    if (bridge.faults()) throw new Error(`the bridge has logged: ${bridge.faults()}`);
    await publishing;
    bridge = await serve(...args);
  }
  await publishUpTo(packs);

  let records = [];
  for (let since = Date.now(); records.length < 2 * packs && Date.now() - since < PATIENCE_MS; await sleep(500)) {
    const before = records.length;
    records = await readings();
    if (records.length > before) since = Date.now();
  }
  const isAsSent = ({ n, t, v }) => t === FIRST_TIME + v && n.startsWith(`plant/d${v % DEVICES}/`);
  const distinct = new Set(records.filter(isAsSent).map(({ n, v }) => `${n} ${v}`)).size;
  const figures = {
    brokerRestarts: restarted,
    killsWithBacklog,
    readings: records.length,
    lost: 2 * packs - distinct,
    doubled: records.length - distinct,
    refused: refusals.length,
  };
  if (figures.lost + figures.doubled + figures.refused > 0)
    throw new Error(`${JSON.stringify(figures)} ${refusals[0] ?? ''}`);
  return figures;
}

module.exports = { settings, run };
