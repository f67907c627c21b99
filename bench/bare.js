const { fork } = require('node:child_process');
const { once } = require('node:events');
const { join } = require('node:path');
const { repeatedGet } = require('./wire.js');

/** Node writes these itself. */
const AUTOMATIC = /^(date|connection|keep-alive)$/i;

/** Starts bare `node:http` with one reply to every request, and resolves to its origin. */
async function startBare(bench, headers, body) {
  const child = fork(join(__dirname, 'bare-server.js'));
  bench.defer(() => child.kill());
  child.send({ headers, body });
  return `http://127.0.0.1:${(await once(child, 'message'))[0]}`;
}

/** The twin of an operation of `repeatedGet`: the same request, to bare `node:http` that sends the same bytes. */
async function bareTwin(bench, { target, headers, first: { head, body } }) {
  const fields = head
    .split('\r\n')
    .slice(1)
    .map((line) => line.split(': '));
  const origin = await startBare(bench, Object.fromEntries(fields.filter(([name]) => !AUTOMATIC.test(name))), body);
  return repeatedGet(bench, origin, target, headers, JSON.parse(body));
}

module.exports = { bareTwin, startBare };
