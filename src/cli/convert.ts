import { BridgeError, isKind } from '../base/error.js';
import { compactPack } from '../senml/compact.js';
import { normalizePack } from '../senml/normalize.js';
import type { Dialect, PackKind } from '../senml/record.js';
import { resolvePack } from '../senml/resolve.js';
import { printPack, type OutputFormat } from './output.js';
import { readPack } from './pack-file.js';
import { settingsOf, type ConfigFlag } from './settings.js';

export interface ConvertFlags extends ConfigFlag {
  readonly to: OutputFormat;
  readonly kind: PackKind;
  readonly resolve?: boolean;
  readonly compact?: boolean;
  readonly dialect?: Dialect;
}

export async function convert(
  file: string,
  { to, kind, resolve, compact, config, dialect }: ConvertFlags,
): Promise<void> {
  const options = { ...(await settingsOf(config, { dialect })), kind };
  const pack = await readPack(file, options).catch(withKindHint);
  if (!resolve && !compact) return printPack(pack, to, options);
  // The order of a Fetch or Patch Pack, and a Patch Pack's unknown fields, are part of its meaning.
  const records = resolve && kind === 'pack' ? normalizePack(pack, options) : resolvePack(pack, options);
  printPack(compact ? compactPack(records) : records, to, options);
}

function withKindHint(error: unknown): never {
  if (!isKind(error, 'invalid') || !/has no value|only in a Patch Pack/.test(error.message)) throw error;
  throw new BridgeError(error.kind, `${error.message} (for a Fetch or Patch Pack, give --kind)`, { cause: error });
}
