import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** Other people's specifications and test data, which lie beside the checkout where they are to be had. */
const SHARED = join(__dirname, '../../../shared');

/** Runs `define` with the text of a shared file, or reports one skipped test if that is absent. */
export function describeShared(title, file, define) {
  const path = join(SHARED, file);
  if (existsSync(path)) describe(title, () => define(readFileSync(path, 'utf8')));
  else test.skip(`${title} (needs ../shared/${file})`, () => undefined);
}
