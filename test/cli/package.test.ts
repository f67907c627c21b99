import { spawnSync } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDirectory } from '../support/cleanup.js';

const ROOT = join(__dirname, '../..');

const CONSUMER = `
import { BridgeError, createBridge } from 'onem2m-senml-bridge';
import { Engine, MemoryTree } from 'onem2m-senml-bridge/engine';
import { toPatchPack } from 'onem2m-senml-bridge/ocf';
import { fromRequestTarget, toFetchPack } from 'onem2m-senml-bridge/onem2m';
import { decodePack, resolvePack, type ResolvedRecord } from 'onem2m-senml-bridge/senml';

async function main(): Promise<void> {
  const engine = new Engine(new MemoryTree(resolvePack(decodePack('[{"n":"a/mni","v":0}]'))));
  await engine.patch('/', toPatchPack([{ href: '/a', rep: { mni: 1 } }]));
  const records: ResolvedRecord[] = await engine.fetch('/', toFetchPack(fromRequestTarget('/a?atrl=mni')));
  // @ts-expect-error A port is a number, and the types know it.
  const error: unknown = await createBridge({ httpPort: 'x' }).catch((each: unknown) => each);
  console.log(JSON.stringify([records, error instanceof BridgeError]));
}
void main();
`;

test('every subpath of the built package has types, and loads by require and by import', () => {
  const cwd = tempDirectory();
  const run = (...args) => spawnSync(process.execPath, args, { cwd, encoding: 'utf8' });
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/onem2m-senml-bridge'), 'junction');
  for (const file of ['use.cts', 'use.mts']) writeFileSync(join(cwd, file), CONSUMER);

  const flags = ['--strict', '--skipLibCheck', '--module', 'node20', '--types', 'node'];
  const types = ['--typeRoots', join(ROOT, 'node_modules/@types')];
  const compiled = run(join(ROOT, 'node_modules/typescript/bin/tsc'), ...flags, ...types, 'use.cts', 'use.mts');
  expect(compiled).toMatchObject({ status: 0, stdout: '' });
  for (const file of ['use.cjs', 'use.mjs']) {
    expect(run(file)).toMatchObject({ stdout: '[[{"n":"a/mni","v":1}],true]\n', stderr: '' });
  }
});
