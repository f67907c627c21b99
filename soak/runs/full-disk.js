// The disk of an LMDB store runs full again and again, under patches of a CSE that applies cut requests late. No
// acknowledged patch is lost, none stays half applied, and the bridge lives. It needs `prlimit`.
const { execFileSync } = require('node:child_process');
const { tempDirectory } = require('../support/cleanup.js');
const { runWithFaults, settings } = require('../support/faults.js');

/** A limit on the size of a process's files fails its writes as a full disk does. This leaves LMDB its two first pages. */
const NO_ROOM = 8192;

async function outage([{ pid }], during) {
  const allow = (bytes) => execFileSync('prlimit', ['--pid', String(pid), `--fsize=${bytes}:`]);
  allow(NO_ROOM);
  await during();
  allow('unlimited');
}

module.exports = { settings, run: (given) => runWithFaults({ data: tempDirectory(), replicas: 1, outage }, given) };
