// Imports a large pack into each store. Each export has a small heap, and must print the pack that went in.
const assert = require('node:assert');
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { closeSync, openSync, readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { MAIN } = require('../support/bridge.js');
const { atEnd, tempDirectory } = require('../support/cleanup.js');
const { startCluster } = require('../support/cluster.js');

const settings = { records: 1_000_000, exportHeapMiB: 48, importHeapMiB: 1536, minutes: 10 };

/** Runs a command with its output in a file, and resolves to the seconds that it took. */
async function timed(heapMiB, args, output) {
  const [start, file] = [performance.now(), openSync(output, 'w')];
  const flags = [`--max-old-space-size=${heapMiB}`, MAIN, ...args];
  const child = spawn(process.execPath, flags, { stdio: ['ignore', file, 'inherit'] });
  closeSync(file);
  atEnd(() => child.kill('SIGKILL'));
  const [status] = await once(child, 'exit');
  assert(status === 0, `${args[0]} failed`);
  return Math.round((performance.now() - start) / 1000);
}

async function run({ records, exportHeapMiB, importHeapMiB }) {
  const directory = tempDirectory();
  const [given, printed] = ['given', 'printed'].map((name) => join(directory, name));
  const lines = Array.from({ length: records }, (_, v) => `  {"n":"site/${v % 10_000}/${v}","v":${v}}`);
  writeFileSync(given, `[\n${lines.join(',\n')}\n]\n`);

  const figures = {};
  for (const [name, data] of Object.entries({ lmdb: tempDirectory(), postgres: (await startCluster()).url })) {
    const importSeconds = await timed(importHeapMiB, ['import', given, '--data', data], printed);
    const exportSeconds = await timed(exportHeapMiB, ['export', '--data', data], printed);
    assert(readFileSync(printed).equals(readFileSync(given)), `the export of ${name} differs from the import`);
    figures[name] = { importSeconds, exportSeconds };
  }
  return figures;
}

module.exports = { settings, run };
