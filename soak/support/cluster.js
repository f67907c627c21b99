const { execFile, execFileSync } = require('node:child_process');
const { randomUUID } = require('node:crypto');
const { once } = require('node:events');
const { appendFileSync, chownSync, existsSync, readdirSync, writeFileSync } = require('node:fs');
const { createServer } = require('node:net');
const { join } = require('node:path');
const { promisify } = require('node:util');
const { atEnd, tempDirectory } = require('./cleanup.js');

const DEBIAN_HOME = '/usr/lib/postgresql';

/** A throw-away PostgreSQL on a free loopback port, with a password, and as durable as it is by default unless told. */
async function startCluster({ fsync = true } = {}) {
  const directory = tempDirectory();
  const [data, passwordFile] = ['data', 'password'].map((name) => join(directory, name));
  const [password, port, owner] = [randomUUID(), await freePort(), ownerOf()];
  writeFileSync(passwordFile, password);
  if (owner) for (const path of [directory, passwordFile]) chownSync(path, owner.uid, owner.gid);
  const run = (tool, ...args) => promisify(execFile)(pathOf(tool), ['-D', data, ...args], { ...owner, cwd: directory });

  await run('initdb', '-U', 'bridge', '-A', 'scram-sha-256', '--pwfile', passwordFile, '--no-sync', '--no-locale');
  appendFileSync(
    join(data, 'postgresql.conf'),
    `listen_addresses = '127.0.0.1'\nport = ${port}\nunix_socket_directories = ''\nfsync = ${fsync}\n`,
  );
  const control = (...args) => run('pg_ctl', '--wait', '--log', join(directory, 'log'), ...args);
  atEnd(() => control('stop', '--mode', 'immediate'));
  await control('start');
  return {
    url: `postgres://bridge:${password}@127.0.0.1:${port}/postgres`,
    /** `fast` is an orderly shutdown, and `immediate` a crash. */
    restart: (mode) => control('restart', '--mode', mode),
    stop: (mode) => control('stop', '--mode', mode),
    start: () => control('start'),
  };
}

/** Debian keeps the server's tools off the PATH. */
function pathOf(tool) {
  const versions = existsSync(DEBIAN_HOME) ? readdirSync(DEBIAN_HOME).sort((a, b) => b - a) : [];
  return versions.map((version) => join(DEBIAN_HOME, version, 'bin', tool)).find(existsSync) ?? tool;
}

/** PostgreSQL does not run as root. */
function ownerOf() {
  const id = (flag) => Number(execFileSync('id', [flag, 'postgres']));
  return process.getuid() === 0 ? { uid: id('-u'), gid: id('-g') } : undefined;
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

module.exports = { startCluster };
