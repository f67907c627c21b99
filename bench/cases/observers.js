const { once } = require('node:events');
const { get } = require('node:http');
const { createInterface } = require('node:readline');
const { registerApplication } = require('../application.js');

const OBSERVERS = 1000;
const CHANGES = 7;

exports.needs = ['CSE_URL'];

exports.run = async (bench) => {
  const { cse, ae, headers, create } = await registerApplication(bench);
  const temp = `${ae}/temp`;
  await create(ae, 3, { 'm2m:cnt': { rn: 'temp' } });
  await create(temp, 4, { 'm2m:cin': { con: 'first' } });
  const { origin } = await bench.serve('--cse', process.env.CSE_URL);

  /** Resolves to a function that waits for the event with a value. */
  async function observe() {
    const request = get(`${origin}${temp}/la?atrl=con`, { headers: { ...headers(), Accept: 'text/event-stream' } });
    bench.defer(() => request.destroy());
    const [response] = await once(request, 'response');
    const reader = createInterface(response).on('error', () => undefined);
    const lines = reader[Symbol.asyncIterator]();
    return async (con) => {
      for (let line; line !== `data: ${JSON.stringify({ 'm2m:cin': { con } })}`;) {
        line = (await lines.next()).value;
        if (line === undefined) throw new Error(`an observer never got "${con}"`);
      }
    };
  }
  const observers = [];
  while (observers.length < OBSERVERS) observers.push(...(await Promise.all(Array.from({ length: 100 }, observe))));

  const times = [];
  for (let change = 0; change < CHANGES; change++) {
    const [con, start] = [`value ${change}`, performance.now()];
    await create(temp, 4, { 'm2m:cin': { con } });
    await Promise.all(observers.map((sees) => sees(con)));
    times.push(performance.now() - start);
  }
  const { 'm2m:cnt': container } = await cse('GET', `${temp}?rcn=4&ty=23`, headers());
  const count = [container['m2m:sub'] ?? []].flat().length;
  console.log(`  subscriptions for ${OBSERVERS} observers: ${count}, target 1: ${count === 1 ? 'met' : 'missed'}`);
  console.log(
    `  from a change to the last observer's event: ${Math.round(times.sort((a, b) => a - b)[CHANGES >> 1])} ms`,
  );
};
