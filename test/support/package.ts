import { readFileSync } from 'node:fs';
import { join } from 'node:path';

export const ROOT = join(__dirname, '../..');

export const readText = (path) => readFileSync(join(ROOT, path), 'utf8');
export const readJson = (path) => JSON.parse(readText(path));

export const MANIFEST = readJson('package.json');

/** The built file of each module that the package exports, by the name that a user imports it by. */
export const ENTRY_POINTS = Object.fromEntries(
  Object.entries(MANIFEST.exports)
    .filter(([, file]) => file.endsWith('.js'))
    .map(([subpath, file]) => [MANIFEST.name + subpath.slice(1), file]),
);
