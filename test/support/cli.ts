import { EventEmitter, once } from 'node:events';
import { clientOf } from './bridge.js';
import { closeAfterTest, tempDirectory } from './cleanup.js';
import { inHost, inNewProcess } from './cli-process.js';

export { MAIN } from './cli-process.js';

/**
 * Starts the built command. `output` fills as it runs, and `exited` resolves to its exit status. Its process may run
 * other commands before and after it, unless `hasOwnProcess` or `keepsInput` is set.
 */
export function startCli(args, options = {}) {
  const output = { bytes: Buffer.alloc(0), stdout: '', stderr: '' };
  const news = new EventEmitter();
  function print(stream, chunk) {
    if (stream === 'stderr') return void (output.stderr += chunk);
    output.bytes = Buffer.concat([output.bytes, chunk]);
    output.stdout = output.bytes.toString();
    news.emit('stdout');
  }
  const start = options.hasOwnProcess || options.keepsInput ? inNewProcess : inHost;
  const command = start(args, { ...options, cwd: options.cwd ?? tempDirectory() }, print);
  const { pid, input, exited, stop } = closeAfterTest(command);

  /** Resolves to the match once standard output has it. */
  async function printed(pattern) {
    const early = exited.then(() => 'exited');
    while (!pattern.test(output.stdout)) {
      const event = await Promise.race([once(news, 'stdout'), early]);
      if (event === 'exited' && !pattern.test(output.stdout)) throw new Error(`exited early: ${output.stderr}`);
    }
    return pattern.exec(output.stdout);
  }
  return { pid, input, output, exited, stop, printed };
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
