const assert = require('node:assert/strict');
const { fork } = require('node:child_process');
const { randomBytes } = require('node:crypto');
const { createSocket } = require('node:dgram');
const { once } = require('node:events');
const { writeFileSync } = require('node:fs');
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

const PSK = { identity: Buffer.from('bench'), key: randomBytes(16) };
const LOOPBACK = '127.0.0.1';

/** A bridge with an LMDB store. `fetch` asks it for ten names, and `reply` is its answer. */
async function startBridge(bench, { hasDtls = false, limits = {} } = {}) {
  const principals = hasDtls ? principalsWithKey(bench) : undefined;
  const server = await startServer(bench, {
    kind: 'bridge',
    data: bench.directory(),
    records: RECORDS,
    principals,
    limits,
  });
  const reply = await server.send();
  assert.deepEqual(resolvePack(JSON.parse(reply)), SELECTED);
  const bridge = { ...checked(server, reply), reply };
  if (!hasDtls) return bridge;

  const connect = dtlsConnector(bench, server.dtlsPort);
  const fetchWith = (open) => checked({ send: sender(open) }, reply).fetch;
  return {
    ...bridge,
    fetchOverDtls: fetchWith((receive) => deferred(bench, connect(receive))),
    /** Resolves to the session, which is still open. */
    async fetchInNewSession() {
      let link;
      await fetchWith((receive) => (link = connect(receive)))();
      return link;
    },
  };
}

/** Both kinds of client are judged by the same rules. */
function principalsWithKey(bench) {
  const file = join(bench.directory(), 'key');
  writeFileSync(file, PSK.key.toString('hex'));
  const rules = { '/': 'read' };
  return { anonymous: { rules }, device: { psk: { identity: PSK.identity.toString(), key: { file } }, rules } };
}

/** Opens sessions with the bridge's own DTLS client. */
function dtlsConnector(bench, port) {
  const { DtlsClient } = require('../dist/coap/dtls/index.js');
  const client = new DtlsClient({ psk: PSK }, require('../dist/coap/settings.js').DEFAULT_TIMING);
  bench.defer(() => client.close());
  return async (receive) => {
    const session = client.connect({ host: LOOPBACK, address: LOOPBACK, port }, receive);
    return { send: (await session.established).send, close: () => session.close('it is done') };
  };
}

function deferred(bench, opening) {
  bench.defer(async () => (await opening).close());
  return opening;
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
  const [port, dtlsPort] = await ask(settings);
  const open = (receive) => {
    const socket = createSocket('udp4', receive);
    return deferred(bench, { send: (datagram) => socket.send(datagram, port, LOOPBACK), close: () => socket.close() });
  };
  return { send: sender(open), dtlsPort, memory: () => ask('memory') };
}

/** A client that does as little as it can, so that the server's work is what is timed. */
function sender(open) {
  const waiting = new Map();
  let link;
  let sent = 0;
  const receive = (datagram) => {
    const { code, token, payload } = parse(datagram);
    if (code !== '0.00') waiting.get(token.readUInt16BE())?.(payload);
  };
  return async () => {
    const id = sent++ % MESSAGE_IDS;
    // From one port, a Message ID that came round again would be a duplicate.
    if (id === 0) link = open(receive);
    const datagram = Buffer.from(FETCH);
    datagram.writeUInt16BE(id, 2);
    datagram.writeUInt16BE(id, 4);
    (await link).send(datagram);
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(new Error('a FETCH got no response')), PATIENCE_MS);
      waiting.set(id, (payload) => (clearTimeout(timer), waiting.delete(id), resolve(payload)));
    });
  };
}

module.exports = { startBridge, startStockServer };
