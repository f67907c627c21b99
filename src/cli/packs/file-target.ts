import { Lifetime } from '../../assembly/lifetime.js';
import { openTrees } from '../../assembly/trees.js';
import type { Config } from '../../config/config.js';
import { readInput } from '../../config/files.js';
import { decodeResourceFile, type ResourceFile } from '../../config/resource-file.js';
import { Engine } from '../../engine/engine.js';
import type { TimeRange } from '../../engine/range.js';
import type { ResolvedRecord, SenmlRecord } from '../../senml/record.js';
import { resolvePack } from '../../senml/resolve.js';
import { LocalTree } from '../../trees/local/local-tree.js';
import { readPack, splitFragment } from '../pack-file.js';

/**
 * Runs a pack on the trees of a bridge that has loaded the file and nothing else, so that both answer alike. Resolves to
 * the result of a Fetch, or to all Records after a patch.
 */
export async function runOnFile(
  kind: 'fetch' | 'patch',
  target: string,
  pack: SenmlRecord[],
  { dialect, limits }: Config,
  range: TimeRange,
): Promise<ResolvedRecord[]> {
  const options = { dialect, limits };
  const { records, numberTypes }: ResourceFile =
    splitFragment(target)[1] === undefined
      ? await readInput(target, (bytes) => decodeResourceFile(bytes, options))
      : { records: resolvePack(await readPack(target, options), options) };
  const lifetime = new Lifetime();
  try {
    const { table, store } = await openTrees(options, { onError: console.error }, lifetime);
    await new LocalTree(store).load(records, numberTypes);
    const engine = new Engine(table, options);
    if (kind === 'fetch') return await engine.fetch('/', pack, {}, range);
    await engine.patch('/', pack);
    return await engine.read('/', Infinity);
  } finally {
    await lifetime.close();
  }
}
