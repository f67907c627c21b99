import { execFile, spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { checkConfig } from '../../src/config/config.js';
import { tempDirectory } from '../support/cleanup.js';
import { MAIN } from '../support/cli.js';
import { application } from '../support/onem2m.js';
import { readText, ROOT } from '../support/package.js';
import { startServer } from '../support/shell.js';
import { startCse } from '../support/stand-in-cse/index.js';
import { PAGES, samplesIn } from './pages.js';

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

  test.each(['README.md', 'docs/cli.md', 'docs/senml.md'])('%s', async (page) => {
    const options = checkout();
    const cse = await startCseWithDevice();
    const script = samplesIn(page, 'sh')
      .join('')
      .replaceAll('\\\n', '')
      .replaceAll('http://127.0.0.1:8080', cse.origin);
    const commands = [...script.matchAll(/^(?:npm ci && )?([^#\n].*)(?:\n# (.*))?/gm)];
    expect(commands.length).toBeGreaterThan(3);

    let bridge = '';
    for (const [, written, promised] of commands) {
      const command = written.replaceAll('http://127.0.0.1:8790', bridge);
      if (/^npm start| serve /.test(command)) {
        bridge = await startServer(command, options);
        continue;
      }
      const strictly = `set -o pipefail; curl() { command curl --fail "$@"; }; ${command}`;
      const { stdout } = await run('bash', ['-c', strictly], options);
      if (promised) expect(stdout.trim()).toBe(promised);
    }
  });
});

test("the configuration page's sample is a configuration", () => {
  const [sample] = samplesIn('docs/configuration.md', 'json');
  expect(() => checkConfig(JSON.parse(sample))).not.toThrow();
});
