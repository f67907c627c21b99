const assert = require('node:assert/strict');
const { fork } = require('node:child_process');
const { once } = require('node:events');
const { request } = require('node:http');
const { join } = require('node:path');
const { text } = require('node:stream/consumers');
const { encodePack } = require('onem2m-senml-bridge/senml');
const { cleanUp } = require('../../soak/support/cleanup.js');
const { median } = require('../harness.js');

const RECORDS = 100_000;
/** The default of `limits.upstreamResources`. */
const RESOURCES = 10_000;
/** With their attributes, so many instances or members are nearly as many Records as a result may have. */
const [INSTANCES, MEMBERS] = [12_000, 20_000];
const ROUNDS = 3;
const SENML = { Accept: 'application/senml+json' };
const JSON_TYPE = { 'Content-Type': 'application/json', Accept: 'application/json' };
const ORIGINATOR = { 'X-M2M-Origin': 'Cbench' };
const ONEM2M = { ...ORIGINATOR, ...JSON_TYPE, 'X-M2M-RI': 'r1', 'X-M2M-RVI': '3' };
const listOf = (length, itemAt) => Array.from({ length }, (_, index) => itemAt(index));
const packOf = (recordAt) => listOf(RECORDS, recordAt);

function patch(pack, format = 'json') {
  const headers = { ...ORIGINATOR, 'Content-Type': `application/senml-etch+${format}` };
  return { method: 'PATCH', path: '/', headers, body: encodePack(pack, format) };
}

// Each of these gives the large requests of one round.

/** The reads are of what the first has written. */
function ofStore(round) {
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

function withLocalRecords(n, round) {
  return patch(packOf((v) => ({ n: v === 0 ? n : `site/table/${v}`, v: v + round + 1 })));
}

function ofCse(round) {
  const log = '/cse-in/dev1/log';
  return {
    'a patch of the store and one container': withLocalRecords('cse-in/dev1/temp/mni', round),
    // Only the first ten containers change, as the time of the others' steps would hide the planning.
    'a patch of many containers': patch(
      listOf(RESOURCES, (v) => ({ n: `cse-in/dev1/c${v}/mni`, v: v < 10 ? round + 1 : null })),
    ),
    'a patch of readings that are there already': patch(
      listOf(INSTANCES, (v) => ({ n: `${log.slice(1)}/con`, t: 1_700_000_000 + v, vs: `${v}` })),
    ),
    'a read of a history': {
      method: 'POST',
      path: log,
      headers: { ...ORIGINATOR, ...SENML, 'Content-Type': 'application/senml-etch+json' },
      body: encodePack([{ n: `${log.slice(1)}/con` }]),
    },
    'a partial retrieve with children': { path: `${log}?rcn=4&atrl=con+ct`, headers: ONEM2M },
  };
}

function ofDevice(round) {
  return { 'a patch of the store and one Resource': withLocalRecords('hall/light0/dimmingSetting', round) };
}

function ofTranslators(round) {
  const batch = { path: '/room?if=oic.if.b', headers: JSON_TYPE };
  const items = listOf(MEMBERS, (index) => ({ href: `/light${index}`, rep: { dimmingSetting: round + 1 } }));
  const attributes = Object.fromEntries(listOf(RECORDS - 100, (v) => [`a${v}`, v + round]));
  return {
    'an OCF batch RETRIEVE': batch,
    'an OCF batch UPDATE': { ...batch, method: 'POST', body: JSON.stringify(items) },
    'a oneM2M RETRIEVE with children': { path: '/cse-in/log?rcn=4', headers: ONEM2M },
    'a oneM2M UPDATE': {
      method: 'PUT',
      path: '/cse-in/table',
      headers: ONEM2M,
      body: JSON.stringify({ 'cod:table': attributes }),
    },
  };
}

function roomOf(size) {
  const kind = { rt: ['oic.r.light.dimming'], if: ['oic.if.a', 'oic.if.baseline'] };
  const members = listOf(size, (index) => ({ href: `/light${index}`, rep: { ...kind, dimmingSetting: 0 } }));
  return [
    { href: '/room', rep: { rt: ['oic.wk.col'], links: members.map(({ href }) => ({ href, ...kind })) } },
    ...members,
  ];
}

function cseBase() {
  const instanceAt = (index) => ({
    rn: `i${index}`,
    ty: 4,
    ri: `i${index}`,
    ct: '20260101T120000',
    st: index,
    con: `${index}`,
  });
  const log = { rn: 'log', 'm2m:cin': listOf(INSTANCES, instanceAt) };
  return { 'm2m:cb': { rn: 'cse-in', 'm2m:cnt': [log], 'cod:table': [{ rn: 'table', ty: 28, cnd: 'table' }] } };
}

async function startCse(bench) {
  const child = fork(join(__dirname, '../large-cse.js'));
  bench.defer(() => child.kill());
  child.send({ instances: INSTANCES });
  return `http://127.0.0.1:${(await once(child, 'message'))[0]}/cse-in`;
}

/** Each part has its large requests, and the arguments of its bridge. */
const PARTS = {
  LMDB: [ofStore, () => []],
  Memory: [ofStore, () => ['--data', ':memory:']],
  PostgreSQL: [ofStore, async () => ['--data', (await require('../../soak/support/cluster.js').startCluster()).url]],
  CSE: [ofCse, async (bench) => ['--cse', await startCse(bench)]],
  // Another bridge is the device.
  Device: [
    ofDevice,
    async (bench) => ['--ocf', `hall=${(await bench.serve('--load', bench.jsonFile(roomOf(1)))).coap}`],
  ],
  Translation: [
    ofTranslators,
    (bench) => [roomOf(MEMBERS), cseBase()].flatMap((each) => ['--load', bench.jsonFile(each)]),
  ],
};

/** `FAIRNESS=Memory,CSE` runs only those parts. */
exports.run = async (bench) => {
  bench.defer(cleanUp);
  for (const part of process.env.FAIRNESS?.split(',') ?? Object.keys(PARTS)) {
    assert.ok(Object.hasOwn(PARTS, part), `there is no part "${part}": choose from ${Object.keys(PARTS).join(', ')}`);
    const [largeRequests, argumentsFor] = PARTS[part];
    await measure(bench, part, await bench.serve(...(await argumentsFor(bench))), largeRequests);
  }
};

async function measure(bench, part, bridge, largeRequests) {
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
    bench.report(`${part}, the longest small read during ${title}`, result, 'under 0.1', ratio < 0.1);
  }
}

/** The longest of the small reads that follow each other during a large request, and the time of that. */
async function waitBehind(origin, { body, ...options }, readSmall) {
  const start = performance.now();
  let time;
  const large = (async () => {
    const [reply] = await once(request(origin, options).end(body), 'response');
    if (reply.statusCode >= 300) assert.fail(`${options.path} got ${reply.statusCode}: ${await text(reply)}`);
    // The reply is dropped unparsed, or this process would hold up its own small reads.
    await once(reply.resume(), 'end');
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
