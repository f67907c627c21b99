const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { join } = require('node:path');
const { createInterface } = require('node:readline');
const { resolvePack } = require('../../dist/senml/index.js');
const { atEnd } = require('./cleanup.js');

const MAIN = join(__dirname, '../../dist/cli/main.js');
const SENML = 'application/senml+json';

/** `senml-bridge serve` in a process of its own, on a free loopback port. */
async function serve(...args) {
  const child = spawn(process.execPath, [MAIN, 'serve', '--http-port', '0', '--coap-port', 'off', ...args]);
  const exited = once(child, 'exit');
  const kill = () => (child.kill('SIGKILL'), exited);
  atEnd(kill);
  let stderr = '';
  child.stderr.on('data', (chunk) => (stderr = (stderr + chunk).slice(-2000)));
  const url = await new Promise((resolve, reject) => {
    createInterface(child.stdout).on('line', (line) => /http:/.test(line) && resolve(/http:[^\s,]+/.exec(line)[0]));
    child.on('close', () => reject(new Error(`the bridge did not start: ${stderr}`)));
  });

  return {
    url,
    pid: child.pid,
    kill,
    /** Resolves to the status, or to undefined if no reply came. */
    async patch(path, pack) {
      const headers = { 'Content-Type': 'application/senml-etch+json' };
      const reply = await fetch(url + path, { method: 'PATCH', headers, body: JSON.stringify(pack) }).catch(
        () => undefined,
      );
      await reply?.arrayBuffer().catch(() => undefined);
      return reply?.status;
    },
    async read(path) {
      const reply = await fetch(url + path, { headers: { Accept: SENML } });
      if (!reply.ok) throw new Error(`a read got ${reply.status}: ${await reply.text()}`);
      return resolvePack(await reply.json());
    },
    /** The Records of each event of a stream. */
    async *observe(path) {
      const reply = await fetch(url + path, { headers: { Accept: `text/event-stream, ${SENML}` } });
      let rest = '';
      for await (const text of reply.body.pipeThrough(new TextDecoderStream())) {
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

module.exports = { MAIN, serve };
