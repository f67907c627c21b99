import { BridgeError } from '../base/error.js';
import type { Config } from '../config/config.js';
import { readInput, STANDARD_INPUT } from '../config/files.js';
import { decodeResources } from '../config/resource-file.js';
import { Engine } from '../engine/engine.js';
import { MemoryTree } from '../engine/memory-tree.js';
import type { Format } from '../formats/format.js';
import { compactPack } from '../senml/compact.js';
import { selectFragment } from '../senml/fragment.js';
import type { Dialect, ResolvedRecord, SenmlRecord } from '../senml/record.js';
import { resolvePack } from '../senml/resolve.js';
import { sendOverHttp } from './http-client.js';
import { printPack } from './output.js';
import { readPack, splitFragment } from './pack-file.js';
import { settingsOf, type ConfigFlag } from './settings.js';

export interface PackFlags extends ConfigFlag {
  readonly to: Format;
  readonly originator?: string;
  readonly dialect?: Dialect;
}

export async function runPack(
  kind: 'fetch' | 'patch',
  target: string,
  packFile: string,
  flags: PackFlags,
): Promise<void> {
  if (target === STANDARD_INPUT && packFile === STANDARD_INPUT) {
    throw new BridgeError('malformed', 'the target and the pack cannot both come from standard input');
  }
  const config = await settingsOf(flags.config, { dialect: flags.dialect, originator: flags.originator });
  const pack = await readPack(packFile, { ...config, kind });
  if (!/^[a-z]+:\/\//i.test(target))
    return printPack(compactPack(await runOnFile(kind, target, pack, config)), flags.to);

  const [url, fragment] = splitFragment(target);
  const result = await sendOverHttp(kind, url, pack, config);
  if (result)
    printPack(fragment === undefined ? result : compactPack(selectFragment(result, fragment, config)), flags.to);
}

async function runOnFile(
  kind: 'fetch' | 'patch',
  target: string,
  pack: SenmlRecord[],
  config: Config,
): Promise<ResolvedRecord[]> {
  const records =
    splitFragment(target)[1] === undefined
      ? await readInput(target, (bytes) => decodeResources(bytes, config))
      : resolvePack(await readPack(target, config), config);
  const engine = new Engine(new MemoryTree(records), config);
  if (kind === 'fetch') return engine.fetch('/', pack);
  await engine.patch('/', pack);
  return engine.read('/', Infinity);
}
