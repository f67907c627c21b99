const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { existsSync, mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { connect, createServer } = require('node:net');
const { tmpdir, userInfo } = require('node:os');
const { delimiter, join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');

/** Debian puts it outside a user's PATH. Undefined if it is not installed. */
const MOSQUITTO = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']
  .map((directory) => join(directory, 'mosquitto'))
  .find(existsSync);

/** A mosquitto on a free loopback port, which keeps its sessions over a restart. `settings` are lines for its file. */
async function openBroker(settings = []) {
  if (!MOSQUITTO) throw new Error('mosquitto is not installed');
  const directory = mkdtempSync(join(tmpdir(), 'senml-bridge-broker-'));
  const file = join(directory, 'mosquitto.conf');
  const port = await freePort();
  const own = [
    `user ${userInfo().username}`,
    'persistence true',
    `persistence_location ${directory}/`,
    'max_queued_messages 0',
    'set_tcp_nodelay true',
    `listener ${port} 127.0.0.1`,
    ...(settings.some((line) => line.startsWith('password_file')) ? [] : ['allow_anonymous true']),
  ];
  let child, exited;
  const broker = {
    port,
    url: `mqtt://127.0.0.1:${port}`,
    async start() {
      writeFileSync(file, [...own, ...settings, ''].join('\n'));
      child = spawn(MOSQUITTO, ['-c', file], { stdio: 'ignore' });
      exited = once(child, 'exit');
      while (!(await isListening(port))) {
        if (child.exitCode !== null) throw new Error(`mosquitto has refused ${JSON.stringify(settings)}`);
        await sleep(10);
      }
    },
    stop: () => (child.kill(), exited),
    async close() {
      await broker.stop();
      rmSync(directory, { recursive: true });
    },
  };
  await broker.start();
  return broker;
}

async function freePort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

function isListening(port) {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect').then(
    () => (socket.destroy(), true),
    () => false,
  );
}

module.exports = { freePort, MOSQUITTO, openBroker };
