const assert = require('node:assert/strict');
const { once } = require('node:events');
const { connect, createServer } = require('node:net');
const { registerApplication } = require('../application.js');
const { median } = require('../harness.js');

const LENGTH = Number(process.env.CSE_INSTANCES ?? 3000);
const PACK = Math.ceil(LENGTH / 3);
const ROUNDS = 7;
const SENML = { 'Content-Type': 'application/senml+json' };
const ETCH = { 'Content-Type': 'application/senml-etch+json', Accept: 'application/senml+json' };

const minutes = (n, count, end) => Array.from({ length: count }, (_, v) => ({ n, t: end - 60 * (count - v), v }));

async function msOf(operation) {
  const start = performance.now();
  await operation();
  return performance.now() - start;
}

/** Passes connections on to the CSE, and counts the bytes that come back. */
async function countingRelay(bench, url) {
  const { hostname, port, pathname } = new URL(url);
  const relay = { bytes: 0 };
  const server = createServer((inner) => {
    const outer = connect(Number(port), hostname).on('data', ({ length }) => (relay.bytes += length));
    for (const socket of [inner, outer]) socket.on('error', () => (inner.destroy(), outer.destroy()));
    inner.pipe(outer).pipe(inner);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  bench.defer(() => server.close());
  return Object.assign(relay, { url: `http://127.0.0.1:${server.address().port}${pathname}` });
}

exports.needs = ['CSE_URL'];

exports.run = async (bench) => {
  const { cse, ae, headers, create } = await registerApplication(bench);
  const bridge = await bench.serve('--cse', process.env.CSE_URL);
  const container = (rn) => create(ae, 3, { 'm2m:cnt': { rn, mni: 2 * LENGTH } });
  const add = async (rn, con) => (await create(`${ae}/${rn}`, 4, { 'm2m:cin': { con: `${con}` } }))['m2m:cin'];
  const post = (pack) => bridge('POST', ae, { ...headers(), ...SENML }, pack);
  const fetch = (from, rn, query, t) =>
    from('POST', `${ae}?${query}`, { ...headers(), ...ETCH }, [{ n: `${ae.slice(1)}/${rn}/con`, t }]);
  const within = async (title, factor, subject, baseline) => {
    const first = await msOf(subject);
    const rounds = [];
    for (let round = 0; round < ROUNDS; round++) rounds.push([await msOf(subject), await msOf(baseline)]);
    const [own, other] = [0, 1].map((side) => median(rounds.map((round) => round[side])));
    const result = `${own.toFixed(1)} ms (the first ${first.toFixed(0)}) against ${other.toFixed(1)} ms, ratio ${(own / other).toFixed(2)}`;
    bench.report(title, result, `at most ${factor}`, own <= factor * other);
  };

  // One history comes from another application, and one is a reading a minute, sent through the bridge in three packs.
  for (const rn of ['plain', 'sent', 'short']) await container(rn);
  const now = Math.floor(Date.now() / 1000);
  const readings = minutes('sent', LENGTH, now);
  const [created, ratios] = [[], []];
  for (let first = 0; first < LENGTH; first += PACK) {
    const pack = readings.slice(first, first + PACK);
    const direct = await msOf(async () => {
      for (const { v } of pack) created.push(await add('plain', v));
    });
    ratios.push(direct / (await msOf(() => post(pack))));
  }
  bench.report(
    `a pack of ${PACK} readings against direct CREATEs`,
    `ratio ${median(ratios).toFixed(2)}`,
    '0.7',
    median(ratios) >= 0.7,
  );

  // The CSE's own query gives as many instances. ACME wants `sts` for it, where the specification says `stb`.
  const children = async (query) =>
    (await cse('GET', `${ae}/plain?rcn=4&lvl=1&ty=4&${query}`, headers()))['m2m:cnt']['m2m:cin'];
  const { st } = created.at(-1);
  const above = (await children(`stb=${st}`))?.length ? 'sts' : 'stb';
  const own = (count) => async () => assert.equal((await children(`${above}=${st - count}`)).length, count);
  const gives =
    (count, ...request) =>
    async () =>
      assert.equal((await fetch(bridge, ...request)).length, count);
  await within(`the last 10 of ${LENGTH} plain instances`, 3, gives(10, 'plain', 'last=10'), own(10));
  await within(`the last 10 of ${LENGTH} readings`, 3, gives(10, 'sent', 'last=10'), own(10));
  await within('the last hour', 3, gives(60, 'sent', `from=${now - 3600}`), own(60));
  await within('one recent time', 3, gives(1, 'sent', '', now - 300), own(1));
  let t = now;
  await within(
    'adding a timed reading',
    5,
    () => post([{ n: 'sent', t: ++t, v: 1 }]),
    () => add('plain', 1),
  );

  for (let index = 0; index < LENGTH / 10; index++) await add('short', index);
  const relay = await countingRelay(bench, process.env.CSE_URL);
  const counted = await bench.serve('--cse', relay.url);
  const bytesOf = async (rn) => {
    const before = relay.bytes;
    await fetch(counted, rn, 'last=10');
    return relay.bytes - before;
  };
  for (const when of ['at the first read', 'later']) {
    const [short, long] = [await bytesOf('short'), await bytesOf('plain')];
    bench.report(
      `bytes for the last 10 of ten times the history, ${when}`,
      `${long} against ${short}`,
      'at most 1.5 times',
      long <= 1.5 * short,
    );
  }
};
