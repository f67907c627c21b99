const assert = require('node:assert/strict');
const { once } = require('node:events');
const { request } = require('node:http');
const { encodePack } = require('onem2m-senml-bridge/senml');
const { cleanUp } = require('../../soak/support/cleanup.js');
const { median } = require('../harness.js');

const RECORDS = 100_000;
const ROUNDS = 3;
const SENML = { Accept: 'application/senml+json' };
const packOf = (recordAt) => Array.from({ length: RECORDS }, (_, index) => recordAt(index));

/** The large requests of one round. The reads are of what the first has written. */
function largeRequests(round) {
  const patch = (pack, format = 'json') => ({
    method: 'PATCH',
    path: '/',
    headers: { 'Content-Type': `application/senml-etch+${format}` },
    body: encodePack(pack, format),
  });
  const read = (format) => ({ path: `/site/meter${round}`, headers: { Accept: `application/senml+${format}` } });
  return {
    'a patch that adds a history': patch(packOf((v) => ({ n: `site/meter${round}/power`, t: 1_700_000_000 + v, v }))),
    'a patch of one resource in CBOR': patch(
      packOf((v) => ({ n: `site/table/${v}`, v: v + round })),
      'cbor',
    ),
    'a patch of as many resources': patch(packOf((v) => ({ n: `site/fleet/${v}/value`, v: v + round }))),
    'a read of a history': read('json'),
    'a read of a history in CBOR': read('cbor'),
  };
}

exports.run = async (bench) => {
  bench.defer(cleanUp);
  await measure(bench, 'LMDB', await bench.serve());
  const { url } = await require('../../soak/support/cluster.js').startCluster();
  await measure(bench, 'PostgreSQL', await bench.serve('--data', url));
};

async function measure(bench, store, bridge) {
  const small = [{ n: 'site/lamp/on', vb: true }];
  await bridge('PATCH', '/', { 'Content-Type': 'application/senml-etch+json' }, small);
  const readSmall = async () => assert.deepEqual(await bridge('GET', '/site/lamp', SENML), small);
  for (let count = 0; count < 500; count++) await readSmall();

  const results = new Map();
  for (let round = 0; round < ROUNDS; round++) {
    for (const [title, large] of Object.entries(largeRequests(round)))
      results.set(title, [...(results.get(title) ?? []), await waitBehind(bridge.origin, large, readSmall)]);
  }
  for (const [title, rounds] of results) {
    const [wait, time] = [0, 1].map((side) => Math.round(median(rounds.map((each) => each[side]))));
    const ratio = median(rounds.map(([longest, whole]) => longest / whole));
    const result = `${wait} ms of ${time} ms, ratio ${ratio.toFixed(3)}`;
    bench.report(`${store}, the longest small read during ${title}`, result, 'under 0.1', ratio < 0.1);
  }
}

/** The longest of the small reads that follow each other during a large request, and the time of that. */
async function waitBehind(origin, { body, ...options }, readSmall) {
  const start = performance.now();
  let time;
  const large = (async () => {
    const [reply] = await once(request(origin, options).end(body), 'response');
    // The reply is dropped unparsed, or this process would hold up its own small reads.
    await once(reply.resume(), 'end');
    assert.ok(reply.statusCode < 300, `the large request got ${reply.statusCode}`);
  })().finally(() => (time = performance.now() - start));
  large.catch(() => undefined);
  let longest = 0;
  while (time === undefined) {
    const sent = performance.now();
    await readSmall();
    longest = Math.max(longest, performance.now() - sent);
  }
  await large;
  return [longest, time];
}
