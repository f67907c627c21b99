// Observers that stay connected while their value changes: for each kind, the heap after a collection is level.
// `kind=N` runs only the Nth kind.
const assert = require('node:assert');
const { cleanUp } = require('../support/cleanup.js');
const { slopeOf } = require('../support/heap.js');
const { KINDS } = require('../support/observations.js');

const settings = { events: 1_000_000, observers: 100, kind: 0, mostKB: 1000, minutes: 120 };
const SAMPLES = 10;
/** Until then, the compiler and the caches are still filling. */
const WARM_UP_SAMPLES = 3;

async function measure(start, { events, observers, mostKB }) {
  const { change, observe, heapKB, kBPerChange = 0 } = await start();
  let [count, v] = [0, 1];
  let awaited;
  const onEvent = () => ++count % observers === 0 && awaited?.resolve();
  // A promise of its own for each round: a race with one that lasts would itself be a leak.
  const round = (cause) => Promise.all([new Promise((resolve, reject) => (awaited = { resolve, reject })), cause()]);
  await change(v);
  await round(() => {
    for (let index = 0; index < observers; index++) observe(onEvent).catch((error) => awaited.reject(error));
  });
  const samples = [];
  while (samples.length < SAMPLES) {
    while (count < (events * (samples.length + 1)) / SAMPLES) await round(() => change(++v));
    samples.push(await heapKB());
  }
  awaited = { resolve() {}, reject() {} };
  const growthKB = Math.round(slopeOf(samples.slice(WARM_UP_SAMPLES)).slope * SAMPLES);
  return { events: count, heapKB: samples.join(' '), growthKB, mostKB: Math.round(mostKB + v * kBPerChange) };
}

async function run(given) {
  const figures = {};
  for (const [name, start] of Object.entries(KINDS).filter((_, index) => [0, index + 1].includes(given.kind))) {
    const since = performance.now();
    figures[name] = { ...(await measure(start, given)), seconds: Math.round((performance.now() - since) / 1000) };
    await cleanUp();
    console.error(name, JSON.stringify(figures[name]));
  }
  const growing = Object.keys(figures).filter((name) => figures[name].growthKB > figures[name].mostKB);
  assert(growing.length === 0, `the heap grows with the events of: ${growing.join(', ')}`);
  return figures;
}

module.exports = { settings, run };
