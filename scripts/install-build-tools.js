// `npm pack` in a new clone, and a global install from a git URL, run `prepare` without the development dependencies.

const { execFileSync } = require('node:child_process');
const { existsSync } = require('node:fs');
const { join } = require('node:path');

const root = join(__dirname, '..');

if (!existsSync(join(root, 'node_modules/typescript'))) {
  // The npm that runs this script passes its flags on, so those that would send the install elsewhere are undone.
  const here = ['--global=false', '--location=project', `--prefix=${root}`, '--dry-run=false'];
  const flags = [...here, '--include=dev', '--ignore-scripts', '--no-save', '--no-audit', '--no-fund'];
  // Standard output is where `npm pack` prints its result.
  execFileSync(process.execPath, [process.env.npm_execpath, 'install', ...flags], { stdio: ['ignore', 2, 2] });
}
