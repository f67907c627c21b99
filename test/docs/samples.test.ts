import { execFile, spawn, spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import { checkConfig } from '../../src/config/config.js';
import { closeAfterTest, tempDirectory } from '../support/cleanup.js';
import { MAIN } from '../support/cli.js';
import { application } from '../support/onem2m.js';
import { readJson, readText, ROOT } from '../support/package.js';
import { startServer } from '../support/shell.js';
import { startCse } from '../support/stand-in-cse/index.js';
import { startDevice } from '../support/stand-in-device.js';
import { PAGES, samplesIn, samplesOf, sectionsOf } from './pages.js';

jest.setTimeout(120_000);
const run = promisify(execFile);

describe('a program prints what the comment after each console.log says', () => {
  async function check(code, args) {
    const promised = [...code.matchAll(/^console\.log\(.*\n\/\/ (.*\n)/gm)].map(([, line]) => line).join('');
    expect(await run(process.execPath, args, { cwd: ROOT })).toEqual({ stdout: promised, stderr: '' });
  }

  test.each(readdirSync(join(ROOT, 'examples')).map((file) => `examples/${file}`))('%s', (file) =>
    check(readText(file), [file]),
  );

  const samples = PAGES.flatMap((page) => samplesIn(page, 'js').map((code, index) => [page, index + 1, code]));
  test.each(samples)('%s, sample %i', (_page, _number, code) =>
    check(code, ['--input-type', /^import /m.test(code) ? 'module' : 'commonjs', '--eval', code]),
  );
});

const hasTools = spawnSync('bash', ['-c', 'curl --version']).status === 0;
(hasTools ? describe : describe.skip)('with bash and curl, commands print what the comment after each says', () => {
  /** Stands for a checkout after `npm ci`, with the command on the path. What is written there is thrown away. */
  function checkout() {
    const cwd = tempDirectory();
    for (const name of ['config', 'dist', 'package.json']) symlinkSync(join(ROOT, name), join(cwd, name));
    mkdirSync(join(cwd, 'bin'));
    writeFileSync(join(cwd, 'bin/senml-bridge'), `#!/bin/sh\nexec node "${MAIN}" "$@"\n`, { mode: 0o755 });
    return { cwd, env: { ...process.env, PATH: join(cwd, 'bin') + delimiter + process.env.PATH, no_proxy: '*' } };
  }

  async function startCseWithDevice() {
    const cse = await startCse();
    const device = application(cse.origin, 'Cdev1');
    await device.create('/cse-in', 2, { 'm2m:ae': { rn: 'dev1', api: 'Ndev1', rr: true, srv: ['3'] } });
    await device.create('/cse-in/dev1', 3, { 'm2m:cnt': { rn: 'temp' } });
    await device.create('/cse-in/dev1/temp', 4, { 'm2m:cin': { con: '22.5' } });
    return cse;
  }

  /** The guide's tasks. One that starts no bridge of its own goes on from the task before it. */
  function tasksOfGuide() {
    const tasks = [];
    for (const [heading, text] of sectionsOf('docs/guide.md')) {
      const samples = samplesOf(text, 'sh');
      if (samples.join('').includes(' serve ')) tasks.push([`docs/guide.md, from "${heading}"`, samples]);
      else tasks.at(-1)[1].push(...samples);
    }
    return tasks;
  }

  /** A stream does not end, so this reads only its first line of data. */
  async function firstEventOf(command, options) {
    const child = spawn('bash', ['-c', `exec ${command}`], options);
    closeAfterTest({ close: () => child.kill() });
    for await (const line of createInterface(child.stdout)) if (line.startsWith('data:')) return line;
    throw new Error(`${command}: no event came`);
  }

  /** An error status fails the command, unless its comment shows that it is to be refused. */
  async function outputOf(command, promised, options) {
    if (command.includes('text/event-stream')) return firstEventOf(command, options);
    const curl = /"status":4\d\d/.test(promised) ? '' : 'curl() { command curl --fail "$@"; }; ';
    return (await run('bash', ['-c', `set -o pipefail; ${curl}${command}`], options)).stdout.trim();
  }

  /** In a comment, `…` stands for text that is left out. */
  const patternOf = (promised) =>
    new RegExp(`^${promised.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&').replaceAll('…', '.*')}$`);

  const pages = ['README.md', 'docs/commands.md', 'docs/senml.md', 'docs/onem2m.md', 'docs/ocf.md'].map((page) => [
    page,
    samplesIn(page, 'sh'),
  ]);
  test.each([...pages, ...tasksOfGuide()])('%s', async (_title, samples) => {
    const options = checkout();
    const [cse, device] = await Promise.all([startCseWithDevice(), startDevice()]);
    const script = samples
      .join('')
      .replaceAll('\\\n', '')
      .replaceAll('http://127.0.0.1:8080', cse.origin)
      .replaceAll('coap://127.0.0.1:5783', device.url);
    // A command is one line, or runs to the end of its here-document.
    const commands = [...script.matchAll(/^(?:npm ci && )?([^#\n].*<<'EOF'\n[^]*?\nEOF|[^#\n].*)(?:\n# (.*))?/gm)];
    expect(commands.length).toBeGreaterThan(2);

    let bridge = '';
    for (const [, written, promised] of commands) {
      const command = written.replaceAll('http://127.0.0.1:8790', bridge);
      if (/^npm start| serve /.test(command)) {
        bridge = await startServer(command, options);
        continue;
      }
      const output = await outputOf(command, promised, options);
      if (promised) expect(output).toMatch(patternOf(promised));
    }
  });
});

test('each JSON sample that starts with a setting is a configuration', () => {
  const { properties } = readJson('schemas/config.json');
  const samples = PAGES.flatMap((page) => samplesIn(page, 'json')).map((text) => JSON.parse(text));
  const configs = samples.filter((sample) => Object.keys(sample)[0] in properties);
  expect(configs).not.toEqual([]);
  for (const config of configs) expect(() => checkConfig(config)).not.toThrow();
});
