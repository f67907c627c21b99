const assert = require('node:assert/strict');
const { once } = require('node:events');
const { connect } = require('node:net');

const END_OF_HEAD = Buffer.from('\r\n\r\n');

/**
 * An HTTP/1.1 client that does as little as it can, so that the server's work is what is timed. Each caller in flight
 * has a connection of its own. The function that it returns sends a request's text, and resolves to the reply.
 */
function wireClient(bench, origin) {
  const { hostname, port } = new URL(origin);
  const idle = new Set();
  bench.defer(() => idle.forEach(({ socket }) => socket.destroy()));

  async function open() {
    const connection = { socket: connect({ host: hostname, port, noDelay: true }), received: undefined };
    connection.socket.on('data', (chunk) => receive(connection, chunk));
    connection.socket.on('error', () => undefined);
    connection.socket.on('close', () => (idle.delete(connection), connection.reject?.(new Error(`${origin} hung up`))));
    await once(connection.socket, 'connect');
    return connection;
  }

  function receive(connection, chunk) {
    const bytes = (connection.received = connection.received ? Buffer.concat([connection.received, chunk]) : chunk);
    const end = bytes.indexOf(END_OF_HEAD);
    const head = bytes.toString('latin1', 0, end);
    if (end < 0 || bytes.length < end + 4 + Number(/content-length: (\d+)/i.exec(head)?.[1] ?? 0)) return;
    connection.received = undefined;
    if (/connection: close/i.test(head)) connection.socket.destroy();
    else idle.add(connection);
    connection.resolve({ status: Number(head.slice(9, 12)), head, body: bytes.toString('utf8', end + 4) });
  }

  return async (text) => {
    const [connection = await open()] = idle;
    idle.delete(connection);
    connection.socket.write(text);
    return new Promise((resolve, reject) => Object.assign(connection, { resolve, reject }));
  };
}

function requestText(method, target, headers, body = '') {
  const length = body && { 'Content-Length': Buffer.byteLength(body) };
  const lines = Object.entries({ Host: 'bench', ...headers, ...length }).map(
    ([name, value]) => `${name}: ${value}\r\n`,
  );
  return `${method} ${target} HTTP/1.1\r\n${lines.join('')}\r\n${body}`;
}

/**
 * An operation that sends one GET again and again or, given a list of targets, one for each in turn. Each reply must be
 * the JSON `expected`.
 */
async function repeatedGet(bench, origin, target, headers, expected) {
  const send = wireClient(bench, origin);
  const texts = [target].flat().map((each) => requestText('GET', each, headers));
  const first = await send(texts[0]);
  assert.equal(first.status, 200, first.body);
  assert.deepEqual(JSON.parse(first.body), expected);
  let count = 0;
  const operation = async () => assert.ok((await send(texts[count++ % texts.length])).body === first.body);
  return Object.assign(operation, { target, headers, first });
}

module.exports = { repeatedGet, requestText, wireClient };
