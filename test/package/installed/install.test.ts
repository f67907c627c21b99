import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { send } from '../../support/http.js';
import { MANIFEST, ROOT } from '../../support/package.js';
import { startServer } from '../../support/shell.js';
import { PUBLIC_VALUES } from '../public-values.js';
import { CONSUMER, CONSUMER_OUTPUT, importingAll } from './consumer.js';

// These tests need the npm registry, for the package's dependencies and for each release of Node.
jest.setTimeout(600_000);

const RELEASES = [20, 22, 24];
const LEFT_BEHIND = ['.git', 'dist', 'node_modules'];
const TSC = [join(ROOT, 'node_modules/typescript/bin/tsc'), '--strict', '--target', 'es2023', '--lib', 'es2023'];

const top = mkdtempSync(join(tmpdir(), 'senml-bridge-package-'));
const source = join(top, 'source');
const binOf = (release) => join(top, `node${release}/node_modules/node/bin`);
afterAll(() => rmSync(top, { recursive: true, force: true }));

async function run(cwd, command, ...args) {
  const { stdout } = await promisify(execFile)(command, args, { cwd }).catch((error) => {
    throw new Error(error.message + error.stdout);
  });
  return stdout;
}

async function installInto(name, specifier) {
  const folder = join(top, name);
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{}');
  await run(folder, 'npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', specifier);
  return folder;
}

// A copy has the changes that are not yet committed, and building it leaves the checkout's dist/ alone.
beforeAll(async () => {
  cpSync(ROOT, source, { recursive: true, filter: (path) => !LEFT_BEHIND.includes(relative(ROOT, path)) });
  const git = (...args) => run(source, 'git', '-c', 'user.name=test', '-c', 'user.email=test@example.org', ...args);
  await git('init');
  await git('add', '.');
  await git('commit', '--no-gpg-sign', '--message', 'Test');
  for (const release of RELEASES) await installInto(`node${release}`, `node@${release}`);
});

async function packOverStaleBuild() {
  symlinkSync(join(ROOT, 'node_modules'), join(source, 'node_modules'), 'junction');
  mkdirSync(join(source, 'dist'));
  for (const file of ['index.js', 'stale.js']) writeFileSync(join(source, 'dist', file), 'throw new Error("stale");');
  await run(source, 'npm', 'pack', '--pack-destination', top);
  return join(top, `${MANIFEST.name}-${MANIFEST.version}.tgz`);
}

test('npm pack works in a new clone, and prints only its result', async () => {
  await run(top, 'git', 'clone', source, 'clone');
  const [{ files }] = JSON.parse(await run(join(top, 'clone'), 'npm', 'pack', '--json', '--dry-run', '--silent'));
  expect(files.map(({ path }) => path)).toContain('dist/cli/main.js');
});

test('the command installs globally from a git URL', async () => {
  const prefix = join(top, 'global');
  await run(top, 'npm', 'install', '--global', '--install-links', '--prefix', prefix, `git+${pathToFileURL(source)}`);
  expect(await run(top, join(prefix, 'bin/senml-bridge'), '--version')).toBe(`${MANIFEST.version}\n`);
});

describe.each([
  ['tarball', packOverStaleBuild],
  ['git', () => `git+${pathToFileURL(source)}`],
])('installed from %s', (name, specifier) => {
  let folder;
  const tsc = (...args) => run(folder, process.execPath, ...TSC, '--types', 'node', ...args);

  beforeAll(async () => {
    folder = await installInto(name, await specifier());
    const files = {
      'use.cts': CONSUMER,
      'use.mts': CONSUMER,
      'all.cjs': importingAll((entry, names) => `const { ${names(': ')} } = require('${entry}');`),
      'all.mjs': importingAll((entry, names) => `import { ${names(' as ')} } from '${entry}';`),
    };
    for (const [file, text] of Object.entries(files)) writeFileSync(join(folder, file), text);
    await tsc('--module', 'node16', '--noCheck', 'use.cts', 'use.mts');
  });

  test('it holds a fresh build, the schemas and the configurations, and nothing else', () => {
    const installed = join(folder, 'node_modules', MANIFEST.name);
    const own = readdirSync(installed).filter((each) => each !== 'node_modules');
    expect(own.sort()).toEqual(['LICENSE', 'README.md', 'config', 'dist', 'package.json', 'schemas']);

    const filesIn = (path) =>
      readdirSync(path, { recursive: true }).filter((each) => statSync(join(path, each)).isFile());
    const stem = (file) => file.replace(/(\.d)?\.[jt]s$/, '').replace(/^(explorer.)static./, '$1');
    const sources = new Set(filesIn(join(source, 'src')).map(stem));
    expect(filesIn(join(installed, 'dist')).filter((file) => !sources.has(stem(file)))).toEqual([]);
  });

  test.each([
    ['node16', 'node16'],
    ['nodenext', 'nodenext'],
    ['bundler', 'preserve'],
  ])('its types hold under %s resolution, with no library left unchecked', async (resolution, module) => {
    expect(await tsc('--noEmit', '--module', module, '--moduleResolution', resolution, 'use.cts', 'use.mts')).toBe('');
  });

  describe.each(RELEASES)('on Node %i', (release) => {
    const node = (...args) => run(folder, join(binOf(release), 'node'), ...args);

    test.each([
      ['require', 'cjs'],
      ['import', 'mjs'],
    ])('every entry point loads by %s, and works', async (_how, extension) => {
      expect(await node(`all.${extension}`)).toBe(`${Object.values(PUBLIC_VALUES).flat().length}\n`);
      expect(await node(`use.${extension}`)).toBe(CONSUMER_OUTPUT);
    });

    test('the command serves the demo and the explorer', async () => {
      const PATH = [binOf(release), join(folder, 'node_modules/.bin'), process.env.PATH].join(delimiter);
      const url = await startServer('senml-bridge serve --demo', { cwd: folder, env: { ...process.env, PATH } });
      const reply = await send(url, '/building/kitchen/temperature/la?atrl=con');
      expect(reply.json).toEqual({ 'm2m:cin': { con: '22.5' } });
      for (const page of ['/.bridge/', '/.bridge/main.js']) expect((await send(url, page)).status).toBe(200);
      expect((await send(url, '/.bridge/metrics')).text).toContain(`nodejs_version_info{version="v${release}.`);
    });
  });
});
