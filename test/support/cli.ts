import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { clientOf } from './bridge.js';
import { closeAfterTest, tempDirectory } from './cleanup.js';

export const MAIN = join(__dirname, '../../dist/cli/main.js');

/** Starts the built command. `output` fills as it runs, and `exited` resolves to its exit status. */
export function startCli(args, options = {}) {
  const child = spawn(process.execPath, [MAIN, ...args], { cwd: options.cwd ?? tempDirectory(), env: options.env });
  const output = { bytes: Buffer.alloc(0), stdout: '', stderr: '' };
  child.stdout.on('data', (chunk) => {
    output.bytes = Buffer.concat([output.bytes, chunk]);
    output.stdout = output.bytes.toString();
  });
  child.stderr.on('data', (chunk) => (output.stderr += chunk));
  child.stdin.on('error', () => undefined);
  if (!options.keepsInput) child.stdin.end(options.input);
  const exited = once(child, 'close').then(([status]) => status);
  const stop = (signal = 'SIGTERM') => (child.kill(signal), exited);
  closeAfterTest({ close: () => stop('SIGKILL') });

  /** Resolves to the match once standard output has it. */
  async function printed(pattern) {
    const early = exited.then(() => 'exited');
    while (!pattern.test(output.stdout)) {
      const event = await Promise.race([once(child.stdout, 'data'), early]);
      if (event === 'exited' && !pattern.test(output.stdout)) throw new Error(`exited early: ${output.stderr}`);
    }
    return pattern.exec(output.stdout);
  }
  return { pid: child.pid, input: child.stdin, output, exited, stop, printed };
}

export async function runCli(args, options = {}) {
  const { output, exited } = startCli(args, options);
  return { status: await exited, ...output };
}

/** `senml-bridge serve` in a process of its own, on free ports, with a client for it. */
export async function serveCli(args, options = {}) {
  const cli = startCli(['serve', '--http-port', '0', '--coap-port', '0', ...args], options);
  const [url] = await cli.printed(/https?:\/\/[^\s,]+/);
  return { ...cli, ...clientOf(url), url };
}
