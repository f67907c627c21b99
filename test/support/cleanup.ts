import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const open = [];

afterEach(async () => {
  const failures = [];
  for (const each of open.splice(0).reverse())
    await Promise.resolve(each.close()).catch((error) => failures.push(error));
  if (failures.length > 0) throw failures[0];
});

export function closeAfterTest(closable) {
  open.push(closable);
  return closable;
}

/** An empty directory that goes when the test ends. */
export function tempDirectory() {
  const path = mkdtempSync(join(tmpdir(), 'senml-bridge-'));
  closeAfterTest({ close: () => rmSync(path, { recursive: true, force: true }) });
  return path;
}

/** A file with the given text, bytes or JSON. */
export function tempFile(content, name = 'input') {
  const path = join(tempDirectory(), name);
  writeFileSync(path, typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content));
  return path;
}
