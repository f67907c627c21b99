const assert = require('node:assert/strict');
const { once } = require('node:events');
const { createServer } = require('node:http');
const { serveCached } = require('../container.js');
const { requestText, wireClient } = require('../wire.js');

const CONTAINERS = 100;
const REQUESTS = 10_000;
const WRITE_SHARE = 0.05;
const CLIENTS = 16;
const HEADERS = { 'X-M2M-Origin': 'Cbench', 'X-M2M-RI': 'r1', 'X-M2M-RVI': '3', Accept: 'application/json' };
const CREATE = { ...HEADERS, 'Content-Type': 'application/json;ty=4' };

/** Clients read the latest values by name, and write them by name or by resource ID. No read may be stale. */
exports.run = async (bench) => {
  const cse = await startCountingCse(bench);
  const send = wireClient(bench, (await serveCached(bench, cse.url)).origin);
  const acknowledged = Array(CONTAINERS).fill(0);
  let [requests, reads] = [0, 0];

  async function write(index) {
    const target = Math.random() < 0.5 ? `/cse-in/dev${index}/temp` : `/cnt${index}`;
    const { body } = await send(requestText('POST', target, CREATE, '{"m2m:cin":{"con":"next"}}'));
    acknowledged[index] = Math.max(acknowledged[index], JSON.parse(body)['m2m:cin'].st);
  }
  async function read(index) {
    const least = acknowledged[index];
    const { body } = await send(requestText('GET', `/cse-in/dev${index}/temp/la?atrl=st`, HEADERS));
    assert.ok(JSON.parse(body)['m2m:cin'].st >= least, 'a read was stale');
    reads++;
  }
  async function client() {
    while (requests++ < REQUESTS)
      await (Math.random() < WRITE_SHARE ? write : read)(Math.floor(Math.random() * CONTAINERS));
  }
  await Promise.all(Array.from({ length: CLIENTS }, client));
  const hits = 1 - cse.reads / reads;
  bench.report('cache hits with 100 containers and 5% writes', `${(hits * 100).toFixed(1)}%`, '90%', hits >= 0.9);
};

/** A CSE that has only the latest instance of each container, and counts the reads that reach it. */
async function startCountingCse(bench) {
  const states = Array(CONTAINERS).fill(0);
  const cse = { reads: 0 };
  const server = createServer(({ method, url }, response) => {
    const reply = (status, rsc, content) =>
      response
        .setHeader('Content-Length', JSON.stringify(content).length)
        .writeHead(status, { 'X-M2M-RSC': rsc, 'Content-Type': 'application/json' })
        .end(JSON.stringify(content));
    const [, index] = /(?:dev|cnt)(\d+)/.exec(url) ?? [];
    if (index === undefined) return reply(200, 2000, { 'm2m:cb': { rn: 'cse-in', ty: 5, csi: '/id-in' } });
    const st = method === 'POST' ? ++states[index] : states[index];
    const instance = {
      'm2m:cin': { rn: `v${st}`, ty: 4, ri: `cin${index}-${st}`, pi: `cnt${index}`, st, con: 'next' },
    };
    if (method === 'POST') return reply(201, 2001, instance);
    cse.reads++;
    return reply(200, 2000, instance);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  bench.defer(() => server.close());
  return Object.assign(cse, { url: `http://127.0.0.1:${server.address().port}/cse-in` });
}
