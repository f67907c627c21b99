const { execFile, spawn } = require('node:child_process');
const { once } = require('node:events');
const { get } = require('node:http');
const { join } = require('node:path');
const { createInterface } = require('node:readline');
const { promisify } = require('node:util');
const { resolvePack } = require('../../dist/senml/index.js');
const { atEnd } = require('./cleanup.js');

const MAIN = join(__dirname, '../../dist/cli/main.js');
const PROBE = join(__dirname, 'heap-probe.js');
const DEMO = ['building', 'light', 'room'].map((name) => join(__dirname, `../../config/demo/${name}.json`));
const SENML = 'application/senml+json';
const ETCH = 'application/senml-etch+json';
const FAULT_CHARACTERS = 2000;

/** `senml-bridge serve` in a process of its own, on a free loopback port. Unless told otherwise, it logs only faults. */
function serve(...args) {
  return launch([], args);
}

function serveWithHeap(mib, ...args) {
  return launch([`--max-old-space-size=${mib}`], args);
}

async function launch(nodeFlags, args) {
  const defaults = ['--http-port', '0', '--coap-port', 'off', '--log', 'error'];
  const command = [...nodeFlags, '--require', PROBE, MAIN, 'serve', ...defaults, ...args];
  const child = spawn(process.execPath, command, { stdio: ['ignore', 'pipe', 'pipe', 'ipc'] });
  const exited = once(child, 'exit');
  const kill = () => (child.kill('SIGKILL'), exited);
  atEnd(kill);
  let faults = '';
  createInterface(child.stderr).on('line', (line) => {
    if (!/^{"level":"(info|warn)"/.test(line) && faults.length < FAULT_CHARACTERS) faults += `${line}\n`;
  });
  const listening = await new Promise((resolve, reject) => {
    createInterface(child.stdout).once('line', resolve);
    child.on('close', () => reject(new Error(`the bridge did not start: ${faults}`)));
  });
  const [url] = /http:[^\s,]+/.exec(listening);

  return {
    url,
    coapPort: Number(/coap:\S+:(\d+)/.exec(listening)?.[1]),
    pid: child.pid,
    kill,
    /** What it has written to standard error, but for the lines about requests. */
    faults: () => faults,
    async residentMB() {
      const { stdout } = await promisify(execFile)('ps', ['-o', 'rss=', '-p', String(child.pid)]);
      return Math.round((Number(stdout) * 1024) / 1e6);
    },
    /** After a full collection. */
    heapKB: async () => (child.send('heap'), (await once(child, 'message'))[0]),
    /** Resolves to the status, or to undefined if no reply came. */
    async patch(path, pack) {
      const headers = { 'Content-Type': ETCH };
      const reply = await fetch(url + path, { method: 'PATCH', headers, body: JSON.stringify(pack) }).catch(
        () => undefined,
      );
      await reply?.arrayBuffer().catch(() => undefined);
      return reply?.status;
    },
    read: (path) => recordsAt(url + path, { headers: { Accept: SENML } }),
    fetch: (pack) =>
      recordsAt(url, { method: 'POST', headers: { Accept: SENML, 'Content-Type': ETCH }, body: JSON.stringify(pack) }),
    /** The Records of each event of a stream. */
    async *observe(path, signal) {
      const headers = { Accept: `text/event-stream, ${SENML}` };
      const [reply] = await once(
        get(url + path, { headers, signal, agent: false }).on('error', () => undefined),
        'response',
      );
      if (reply.statusCode !== 200) throw new Error(`an observer got ${reply.statusCode}: ${await reply.toArray()}`);
      let rest = '';
      for await (const text of reply.setEncoding('utf8')) {
        const events = (rest + text).split('\n\n');
        rest = events.pop();
        for (const event of events.filter((each) => each !== ':')) {
          if (!event.startsWith('data: ')) throw new Error(`an observer got ${event}`);
          yield resolvePack(JSON.parse(event.slice('data: '.length)));
        }
      }
    },
  };
}

async function recordsAt(url, request) {
  const reply = await fetch(url, request);
  if (!reply.ok) throw new Error(`a read got ${reply.status}: ${await reply.text()}`);
  return resolvePack(await reply.json());
}

module.exports = { DEMO, MAIN, serve, serveWithHeap };
