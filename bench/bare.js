const { fork } = require('node:child_process');
const { once } = require('node:events');
const { join } = require('node:path');
const { repeatedGet } = require('./wire.js');

/** Node writes these itself. */
const AUTOMATIC = /^(date|connection|keep-alive)$/i;

/** Starts one of the servers in `bare-server.js`. */
async function startServer(bench, settings) {
  const child = fork(join(__dirname, 'bare-server.js'));
  bench.defer(() => child.kill());
  child.send(settings);
  return { origin: `http://127.0.0.1:${(await once(child, 'message'))[0]}`, pid: child.pid };
}

/** Starts bare `node:http` with one reply to every request, and resolves to its origin. */
async function startBare(bench, headers, body, kind = 'constant') {
  return (await startServer(bench, { kind, headers, body })).origin;
}

/** Starts a bare `node:http` and undici proxy in front of the server of a URL. */
function startBareProxy(bench, url) {
  return startServer(bench, { kind: 'proxy', origin: new URL(url).origin });
}

/** The origin of bare `node:http` that sends the same bytes as some reply. */
function startTwin(bench, { head, body }, kind) {
  const fields = head
    .split('\r\n')
    .slice(1)
    .map((line) => line.split(': '));
  return startBare(bench, Object.fromEntries(fields.filter(([name]) => !AUTOMATIC.test(name))), body, kind);
}

/** The twin of an operation of `repeatedGet`: the same requests, to bare `node:http` that sends the same bytes. */
async function bareTwin(bench, { target, headers, first }, kind = 'constant') {
  return repeatedGet(bench, await startTwin(bench, first, kind), target, headers, JSON.parse(first.body));
}

module.exports = { bareTwin, startBare, startBareProxy };
