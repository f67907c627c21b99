const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const { setTimeout: sleep } = require('node:timers/promises');
const { startConstantCse } = require('../container.js');
const { median } = require('../harness.js');

const STARTS = 5;
const IDLE_MS = 1000;

exports.run = async (bench) => {
  const cse = `${await startConstantCse(bench, { 'm2m:cb': { rn: 'cse-in', ty: 5 } })}/cse-in`;
  for (const [title, args] of [
    ['alone', []],
    ['in front of a CSE', ['--cse', cse]],
  ]) {
    const runs = [];
    while (runs.length < STARTS) {
      const start = performance.now();
      const bridge = await bench.serve(...args);
      assert.equal((await bridge('GET', '/.bridge/health', {})).status, 'ok');
      const ms = performance.now() - start;
      await sleep(IDLE_MS);
      runs.push({ ms, mb: (execFileSync('ps', ['-o', 'rss=', '-p', bridge.pid]) * 1024) / 1e6 });
    }
    const [ms, mb] = ['ms', 'mb'].map((figure) => Math.round(median(runs.map((run) => run[figure]))));
    bench.report(`from the command to a healthy reply, ${title}`, `${ms} ms`, '500 ms', ms <= 500);
    bench.report(`resident memory when idle, ${title}`, `${mb} MB`, '100 MB', mb < 100);
  }
};
