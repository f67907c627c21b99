const assert = require('node:assert/strict');
const { fork } = require('node:child_process');
const { createSocket } = require('node:dgram');
const { once } = require('node:events');
const { join } = require('node:path');
const { generate, parse } = require('coap-packet');
const { resolvePack } = require('onem2m-senml-bridge/senml');

const RECORDS = Array.from({ length: 1000 }, (_, v) => ({ n: `site/d${Math.floor(v / 10)}/a${v % 10}`, v }));
/** Ten Records of ten resources. */
const SELECTED = RECORDS.filter(({ v }) => v % 101 === 0);
const FETCH = generate({
  code: '0.05',
  confirmable: true,
  token: Buffer.alloc(2),
  options: [{ name: 'Content-Format', value: Buffer.of(0x01, 0x40) }],
  payload: Buffer.from(JSON.stringify(SELECTED.map(({ n }) => ({ n })))),
});
const MESSAGE_IDS = 2 ** 16;
const PATIENCE_MS = 10_000;

/** A bridge with an LMDB store. `fetch` asks it for ten names, and `reply` is its answer. */
async function startBridge(bench) {
  const server = await startServer(bench, { kind: 'bridge', data: bench.directory(), records: RECORDS });
  const reply = await server.send();
  assert.deepEqual(resolvePack(JSON.parse(reply)), SELECTED);
  return { ...checked(server, reply), reply };
}

async function startStockServer(bench, reply) {
  return checked(await startServer(bench, { kind: 'stock', reply: reply.toString() }), reply);
}

function checked({ send, memory }, reply) {
  return { memory, fetch: async () => assert.ok(reply.equals(await send())) };
}

async function startServer(bench, settings) {
  const child = fork(join(__dirname, 'coap-server.js'), { execArgv: ['--expose-gc'] });
  const exited = once(child, 'exit');
  bench.defer(() => (child.kill(), exited));
  const ask = async (message) => {
    child.send(message);
    const [answer] = await Promise.race([once(child, 'message'), exited.then(() => assert.fail('the server ended'))]);
    return answer;
  };
  return { send: sender(bench, await ask(settings)), memory: () => ask('memory') };
}

/** A client that does as little as it can, so that the server's work is what is timed. */
function sender(bench, port) {
  const waiting = new Map();
  let socket;
  let sent = 0;
  const receive = (datagram) => {
    const { code, token, payload } = parse(datagram);
    if (code !== '0.00') waiting.get(token.readUInt16BE())?.(payload);
  };
  return () => {
    const id = sent++ % MESSAGE_IDS;
    // From one port, a Message ID that came round again would be a duplicate.
    if (id === 0) {
      const opened = (socket = createSocket('udp4', receive));
      bench.defer(() => opened.close());
    }
    const datagram = Buffer.from(FETCH);
    datagram.writeUInt16BE(id, 2);
    datagram.writeUInt16BE(id, 4);
    socket.send(datagram, port, '127.0.0.1');
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(new Error('a FETCH got no response')), PATIENCE_MS);
      waiting.set(id, (payload) => (clearTimeout(timer), waiting.delete(id), resolve(payload)));
    });
  };
}

module.exports = { startBridge, startStockServer };
