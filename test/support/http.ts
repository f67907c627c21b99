import http from 'node:http';
import https from 'node:https';

/** The agents of the servers whose connections are reused, by origin. Any other request has a connection of its own. */
const agents = new Map();

/** Has `send` reuse its connections to a server until `close`, which is cheaper where a test sends many requests. */
export function reuseConnections(origin) {
  const agent = new http.Agent({ keepAlive: true });
  agents.set(origin, agent);
  return { close: () => (agents.delete(origin), agent.destroy()) };
}

/** Sends a request with its target exactly as given, which `fetch` would normalise. A body that is not text is JSON. */
export function send(
  base,
  target,
  { method = 'GET', headers = {}, body = undefined, signal = undefined, tls = undefined } = {},
) {
  const { origin, hostname, port, pathname } = new URL(base);
  const bytes =
    body === undefined || Buffer.isBuffer(body)
      ? body
      : Buffer.from(typeof body === 'string' ? body : JSON.stringify(body));
  const options = {
    host: hostname.replace(/^\[|\]$/g, ''),
    port,
    path: pathname.replace(/\/$/, '') + target,
    method,
    headers: bytes ? { 'Content-Length': bytes.length, ...headers } : headers,
    agent: agents.get(origin) ?? false,
    ...tls,
    signal,
  };
  return new Promise((resolve, reject) => {
    (tls ? https : http)
      .request(options, (response) => {
        response.toArray().then((chunks) => resolve(replyOf(response, Buffer.concat(chunks))), reject);
      })
      .on('error', reject)
      .end(bytes);
  });
}

function replyOf({ statusCode: status, headers }, bytes) {
  const text = bytes.toString();
  const json = /json/.test(headers['content-type'] ?? '') && text !== '' ? JSON.parse(text) : undefined;
  return { status, headers, rsc: headers['x-m2m-rsc'] && Number(headers['x-m2m-rsc']), bytes, text, json };
}
