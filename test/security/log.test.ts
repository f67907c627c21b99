import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { LogOutput } from '../../src/monitor/log-output.js';
import { clientOf } from '../support/bridge.js';
import { closeAfterTest } from '../support/cleanup.js';
import { MAIN } from '../support/cli.js';

/** With their long paths, more than a pipe and the stream that reads it hold. */
const REQUESTS = 200;

/** A bridge that has answered many requests, while nothing has read its log. */
async function backedUp(prepare = undefined) {
  const child = spawn(process.execPath, [
    MAIN,
    'serve',
    '--data',
    ':memory:',
    '--http-port',
    '0',
    '--coap-port',
    'off',
  ]);
  const exited = once(child, 'exit').then(([status]) => status);
  closeAfterTest({ close: () => (child.kill('SIGKILL'), child.stderr.destroy(), exited) });
  const bridge = clientOf(/http:\S+/.exec(await once(child.stdout, 'data'))[0]);
  prepare?.(child);
  for (let index = 0; index < REQUESTS; index++) await bridge.get(`/${'x'.repeat(8000)}`);
  return { child, exited };
}

test('the lines that wait for a slow reader are all written before the exit', async () => {
  const { child, exited } = await backedUp();
  child.kill();
  const lines = Buffer.concat(await child.stderr.toArray())
    .toString()
    .trim()
    .split('\n');
  expect([lines.map((line) => JSON.parse(line).msg), await exited]).toEqual([Array(REQUESTS).fill('request'), 0]);
});

test.each([
  ['never reads', undefined],
  ['has left', (child) => child.stderr.destroy()],
])('a reader that %s holds up neither the requests nor the exit', async (_what, prepare) => {
  const { child, exited } = await backedUp(prepare);
  child.kill();
  expect(await exited).toBe(0);
});

test('lines past 16 MiB are dropped, and counted once there is room', async () => {
  const [stream, gaps] = [new PassThrough(), []];
  const output = new LogOutput(stream, (lines) => gaps.push(lines));
  for (let index = 0; index < 20; index++) output.write('x'.repeat(2 ** 20));
  const read = stream.toArray();
  await output.close();
  stream.end();
  expect([Buffer.concat(await read).length, gaps]).toEqual([16 * 2 ** 20, [4]]);
});
