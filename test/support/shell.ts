import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { closeAfterTest } from './cleanup.js';

export const isInstalled = (program) => spawnSync('sh', ['-c', `command -v ${program}`]).status === 0;

/** Runs a shell command that starts a bridge, on free ports and until the test ends. Resolves to its HTTP URL. */
export async function startServer(command, options) {
  const flags = `${command.startsWith('npm ') ? '-- ' : ''}--http-port 0 --coap-port 0`;
  // In a process group of its own, as neither the shell nor npm is sure to pass a signal on.
  const child = spawn(`${command} ${flags}`, { ...options, shell: true, detached: true });
  const closed = once(child, 'close');
  const errors = child.stderr.toArray();
  closeAfterTest({ close: () => (child.exitCode ?? process.kill(-child.pid, 'SIGKILL'), closed) });

  for await (const line of createInterface(child.stdout)) {
    const [, url] = /^Listening on (http:[^\s,]+)/.exec(line) ?? [];
    if (!url) continue;
    setImmediate(() => child.stdout.resume());
    return url;
  }
  await closed;
  throw new Error(`${command}: ${(await errors).join('')}`);
}
