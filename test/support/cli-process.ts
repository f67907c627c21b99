import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';

export const MAIN = join(__dirname, '../../dist/cli/main.js');

/** How long a command that is still running when its test ends may take to stop, before it is killed. */
const GRACE_MS = 1000;

/** The hosts that have no command to run. They serve the worker's later test files too, and end with the worker. */
const idle = (globalThis[Symbol.for('idle command hosts')] ??= new Set());

// Both functions give `print(stream, chunk)` the command's output. `exited` resolves to its exit status.

/** Runs the built command in a new process. */
export function inNewProcess(args, { cwd, env, input, keepsInput }, print) {
  const child = spawn(process.execPath, [MAIN, ...args], { cwd, env });
  for (const stream of ['stdout', 'stderr']) child[stream].on('data', (chunk) => print(stream, chunk));
  child.stdin.on('error', () => undefined);
  if (!keepsInput) child.stdin.end(input);
  const exited = once(child, 'close').then(([status]) => status);
  const stop = (signal = 'SIGTERM') => (child.kill(signal), exited);
  return { pid: child.pid, input: child.stdin, exited, stop, close: () => stop('SIGKILL') };
}

/**
 * Runs the built command in a process of `cli-host.js`, which may have run others before. `stop` ends that process
 * too, so that nothing in memory outlasts a restart.
 */
export function inHost(args, { cwd, env = process.env, input }, print) {
  const [host = startHost()] = idle;
  idle.delete(host);
  let [isRunning, isReusable] = [true, true];

  const exited = new Promise((resolve) => {
    const onCrash = (chunk) => print('stderr', chunk);
    const onClose = (status) => ((isRunning = false), resolve(status));
    const onMessage = ({ stream, chunk, status }) => {
      if (stream) return print(stream, Buffer.from(chunk));
      isRunning = false;
      if (!isReusable) return host.send('exit', () => undefined);
      host.off('message', onMessage).off('close', onClose).stderr.off('data', onCrash);
      for (const handle of handlesOf(host)) handle.unref();
      idle.add(host);
      resolve(status);
    };
    host.on('message', onMessage).on('close', onClose).stderr.on('data', onCrash);
  });
  for (const handle of handlesOf(host)) handle.ref();
  host.send({ args, cwd, env: { ...env }, input });

  function stop(signal = 'SIGTERM') {
    isReusable = false;
    if (isRunning) host.kill(signal);
    return exited;
  }
  function close() {
    if (isRunning) host.send('interrupt', () => undefined);
    const timer = setTimeout(stop, GRACE_MS, 'SIGKILL');
    return exited.finally(() => clearTimeout(timer));
  }
  return { pid: host.pid, exited, stop, close };
}

function startHost() {
  const options = { execArgv: [], serialization: 'advanced', stdio: ['ignore', 'ignore', 'pipe', 'ipc'] };
  const host = fork(join(__dirname, 'cli-host.js'), options);
  return host.on('exit', () => idle.delete(host));
}

const handlesOf = (host) => [host, host.channel, host.stderr].filter(Boolean);
