const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { closeSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { Pool } = require('undici');

const MAIN = join(__dirname, '../dist/cli/main.js');
const TURNS = 7;
const TURN_MS = 400;
const WARM_UP_MS = 3000;
/** V8 has compiled a request's whole path only after about so many of them, however long they take. */
const WARM_UP_REQUESTS = 30_000;

/** A case is `{ needs, run }`: the environment variables that it cannot do without, and a function of a `Bench`. */
async function runCase(name, { needs = [], run }) {
  const missing = needs.filter((variable) => !process.env[variable]);
  console.log(missing.length > 0 ? `${name}: skipped without ${missing.join(', ')}` : name);
  if (missing.length > 0) return;
  const bench = new Bench();
  try {
    await run(bench);
  } finally {
    for (const cleanUp of bench.cleanUps.reverse()) await cleanUp();
  }
}

class Bench {
  cleanUps = [];

  defer(cleanUp) {
    this.cleanUps.push(cleanUp);
  }

  /** An empty directory that goes when the case ends. */
  directory() {
    const path = mkdtempSync(join(tmpdir(), 'senml-bench-'));
    this.defer(() => rmSync(path, { recursive: true }));
    return path;
  }

  jsonFile(content) {
    const path = join(this.directory(), 'file.json');
    writeFileSync(path, JSON.stringify(content));
    return path;
  }

  /** A client for a bridge in a process of its own, with an empty LMDB store. It logs each request to a file. */
  async serve(...args) {
    const command = [MAIN, 'serve', '--http-port', '0', '--coap-port', '0', '--data', this.directory(), ...args];
    const log = join(this.directory(), 'log');
    const descriptor = openSync(log, 'w');
    const child = spawn(process.execPath, command, { stdio: ['ignore', 'pipe', descriptor] });
    closeSync(descriptor);
    const exited = once(child, 'close');
    this.defer(() => (child.kill(), exited));
    let output = '';
    for await (const chunk of child.stdout.iterator({ destroyOnReturn: false })) {
      const [, url] = /(http:\/\/[^\s,]+)[\s,]/.exec((output += chunk)) ?? [];
      const [coap] = /coap:\/\/[^\s,]+/.exec(output) ?? [];
      if (url) return (child.stdout.resume(), Object.assign(this.client(url), { pid: child.pid, coap }));
    }
    throw new Error(`the bridge did not start: ${readFileSync(log, 'utf8')}`);
  }

  /** Sends JSON, and resolves to the reply's. Rejects unless the reply is a success. */
  client(origin) {
    const pool = new Pool(origin);
    this.defer(() => pool.destroy());
    const send = async (method, path, headers, content) => {
      const reply = await pool.request({ method, path, headers, body: content && JSON.stringify(content) });
      const text = await reply.body.text();
      if (reply.statusCode >= 300) throw new Error(`${method} ${path}: ${reply.statusCode} ${text}`);
      return text === '' ? undefined : JSON.parse(text);
    };
    return Object.assign(send, { origin });
  }

  /**
   * Runs two operations in turns, so that both meet the same noise, and prints the median ratio of their rates. Against a
   * bare server the cost of the code is all that is compared, so both are warmed up by count and not by time.
   */
  async compare(title, { subject, baseline, atLeast, orRate = Infinity, clients = 1, isBare = false }) {
    for (const operation of [subject, baseline])
      await (isBare ? repeat(operation, clients, WARM_UP_REQUESTS) : rateOf(operation, clients, WARM_UP_MS));
    const turns = [];
    for (let turn = 0; turn < TURNS; turn++)
      turns.push([await rateOf(subject, clients), await rateOf(baseline, clients)]);
    const ratio = median(turns.map(([own, other]) => own / other));
    const [own, other] = [0, 1].map((side) => Number(median(turns.map((turn) => turn[side])).toPrecision(3)));
    const result = `${own}/s against ${other}/s, ratio ${ratio.toFixed(2)}`;
    if (atLeast === undefined) return console.log(`  ${title}: ${result}`);
    const target = atLeast.toPrecision(2) + (orRate < Infinity ? ` or ${orRate}/s` : '');
    this.report(title, result, target, ratio >= atLeast || own >= orRate);
  }

  report(title, result, target, isMet) {
    console.log(`  ${title}: ${result}, target ${target}: ${isMet ? 'met' : 'missed'}`);
  }
}

function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

async function repeat(operation, clients, times) {
  let left = times;
  const loop = async () => {
    while (left-- > 0) await operation();
  };
  await Promise.all(Array.from({ length: clients }, loop));
}

async function rateOf(operation, clients, duration = TURN_MS) {
  const start = performance.now();
  let count = 0;
  const loop = async () => {
    for (; performance.now() - start < duration; count++) await operation();
  };
  await Promise.all(Array.from({ length: clients }, loop));
  return (count * 1000) / (performance.now() - start);
}

module.exports = { median, rateOf, runCase };
