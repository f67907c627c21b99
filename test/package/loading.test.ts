import { execFileSync } from 'node:child_process';
import { ROOT, readJson } from '../support/package.js';

const IO = /\/dist\/(coap|services|transports|trees)\/|\/node_modules\/(coap|express|lmdb|pg|pino|undici)\//;

test.each(['senml', 'engine', 'onem2m', 'ocf'])('/%s loads no server and no store', (subpath) => {
  const script = `require('onem2m-senml-bridge/${subpath}'); JSON.stringify(Object.keys(require.cache))`;
  const files = JSON.parse(execFileSync(process.execPath, ['--print', script], { cwd: ROOT, encoding: 'utf8' }));
  const paths = files.map((file) => file.replaceAll('\\', '/'));
  expect(paths).toContainEqual(expect.stringContaining(`/${subpath}/index.js`));
  expect(paths.filter((path) => IO.test(path))).toEqual([]);
});

test('the lock file ties no package to a registry', () => {
  const packages = Object.entries(readJson('package-lock.json').packages);
  expect(packages.filter(([, { resolved }]) => resolved).map(([path]) => path)).toEqual([]);
});
