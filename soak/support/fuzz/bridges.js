const { createSocket } = require('node:dgram');
const { on, once } = require('node:events');
const { writeFileSync } = require('node:fs');
const { connect } = require('node:net');
const { join } = require('node:path');
const { sameValue } = require('../../../dist/base/value.js');
const { decode, decodeHeader, encodeEmpty } = require('../../../dist/coap/datagram/packet.js');
const { DEMO } = require('../bridge.js');
const { tempDirectory } = require('../cleanup.js');
const { Findings } = require('./findings.js');
const { Inputs } = require('./inputs.js');
const { coapRequest, httpRequest, RECIPIENT_ID } = require('./messages.js');

const HOST = '127.0.0.1';
const HANG_MS = 20_000;
/** Then a new bridge starts, as the writes that succeed wear the demo's data down. */
const REQUESTS_PER_BRIDGE = 500;
const INJECTED = /^x-injected/im;
const STACK = /\.[jt]s:\d+:\d+/;

/** Resolves to the status. */
async function askHttp(port, bytes) {
  const socket = connect({ host: HOST, port, signal: AbortSignal.timeout(HANG_MS) });
  socket.write(bytes);
  let text = '';
  for await (const chunk of socket) {
    const [head, rest] = (text += chunk.toString('latin1')).split('\r\n\r\n');
    if (INJECTED.test(head)) throw new Error('text became a header of the response');
    if (STACK.test(text)) throw new Error('the response shows a stack');
    if (rest !== undefined) return head.split(' ')[1];
  }
  throw new Error('the connection closed with no reply');
}

/** Resolves to the code, or to `reset`. It declines notifications. */
async function askCoap(socket, bytes) {
  const asked = { id: bytes.readUInt16BE(2), token: bytes.toString('hex', 4, 6) };
  const datagrams = on(socket, 'message', { signal: AbortSignal.timeout(HANG_MS) });
  socket.send(bytes);
  for await (const [datagram] of datagrams) {
    const { type, id, token, message } = decode(datagram, decodeHeader(datagram));
    if (type === 'CON') socket.send(encodeEmpty('RST', id));
    if (type === 'RST' && id === asked.id) return 'reset';
    if (token === asked.token) return message.code;
  }
}

/** With nothing but the demo, with rules and OSCORE, and in front of a CSE. `roots` are where to look for changes. */
function setupsFor({ cse, site }) {
  const file = join(tempDirectory(), 'secret');
  writeFileSync(file, '00'.repeat(16));
  const principals = {
    anonymous: { rules: { building: 'read', 'building/kitchen': 'write', room: 'write' } },
    device: { oscore: { masterSecret: { file }, senderId: '02', recipientId: RECIPIENT_ID }, rules: {} },
  };
  return [
    () => ({ roots: ['/'] }),
    () => ({ roots: ['/'], principals, dialect: 'lwm2m', data: tempDirectory() }),
    () => ({ roots: ['/building', '/room'], cse: cse.url, originator: site.originator }),
  ];
}

async function fuzzBridge({ roots, ...options }, count, { createBridge, inputs, findings, originator, seen }) {
  const onError = (error) => findings.fault(error.cause ?? error, seen.input);
  const bridge = await createBridge({ ...options, load: DEMO, httpPort: 0, coapPort: 0, onError });
  const socket = createSocket('udp4');
  try {
    const [httpPort, coapPort] = Object.values(await bridge.listen()).map((url) => Number(new URL(url).port));
    socket.connect(coapPort, HOST);
    await once(socket, 'connect');
    const stored = () => Promise.all(roots.map((root) => bridge.engine.read(root, Infinity)));
    let before = await stored();
    for (let id = 0; id < count; id++) {
      const isHttp = id % 2 === 0;
      const input = (seen.input = isHttp ? httpRequest(inputs, originator) : coapRequest(inputs, originator, id));
      const asking = isHttp ? askHttp(httpPort, input) : askCoap(socket, input);
      const status = await asking.catch((error) => (findings.fault(error.message, input), 'none'));
      findings.count(`${isHttp ? 'http' : 'coap'} ${status.replace(/\d\d$/, 'xx')}`);
      if (/^5\.?00$/.test(status)) findings.fault(`the status ${status}`, input);
      const after = await stored();
      // The items of an OCF batch apply or fail alone.
      const mayChange = status.startsWith('2') || input.includes('if=oic.if.b');
      if (!mayChange && !sameValue(before, after)) findings.fault('a refusal changed something', input);
      before = after;
    }
  } finally {
    socket.close();
    await bridge.close();
  }
}

/** Sends `count` requests to whole bridges. Resolves to how many got each class of status, or rejects with the faults. */
async function fuzzBridges(count, seed, { createBridge, cse, site }) {
  const paths = [site.temp, `${site.temp}/la`, `${site.ae}/sensors/fopt`, `/${site.ri}`].map((path) => path.slice(1));
  const [inputs, findings, seen] = [new Inputs(seed, paths), new Findings(), {}];
  cse.hook(async (request, proceed) => {
    if (request.headers['x-injected']) findings.fault('text became a header for the CSE', seen.input);
    // With no subscription, the stand-in sends nothing to an address that an input names.
    if (request.ty === 23 || request.method === 'DELETE') return { rsc: 4103 };
    // The stand-in's own faults are not the bridge's.
    const response = await Promise.resolve()
      .then(proceed)
      .catch(() => undefined);
    return response && response.rsc !== 5000 ? response : { rsc: 4000 };
  });
  const setups = setupsFor({ cse, site });
  const each = Math.min(REQUESTS_PER_BRIDGE, Math.ceil(count / setups.length));
  for (let round = 0; round * each < count; round++) {
    const shared = { createBridge, inputs, findings, seen, originator: site.originator };
    await fuzzBridge(setups[round % setups.length](), Math.min(each, count - round * each), shared);
  }
  return findings.check();
}

module.exports = { fuzzBridges };
