import { InvalidArgumentError } from 'commander';
import { BridgeError } from '../../base/error.js';
import { entriesOf } from '../../base/value.js';
import type { Config, PskSettings } from '../../config/config.js';
import { STANDARD_INPUT } from '../../config/files.js';
import type { TimeRange } from '../../engine/range.js';
import { encodePack } from '../../senml/codecs/index.js';
import { compactPack } from '../../senml/compact.js';
import { selectFragment } from '../../senml/fragment.js';
import type { Dialect, SenmlRecord } from '../../senml/record.js';
import { printLine, printPack, type OutputFormat } from '../output.js';
import { readPack, splitFragment } from '../pack-file.js';
import { openRemote } from './open-remote.js';
import { isUrl, withQuery } from './remote.js';
import { settingsOf, type ConfigFlag } from '../settings.js';
import { interruption } from '../signals.js';

export interface PackFlags extends ConfigFlag {
  readonly to: OutputFormat;
  readonly from?: number;
  /** A time in `--to`. */
  readonly until?: number;
  readonly last?: number;
  readonly watch?: boolean;
  readonly originator?: string;
  readonly dialect?: Dialect;
  readonly psk?: PskSettings;
}

export async function runPack(
  kind: 'fetch' | 'patch',
  target: string,
  packFile: string,
  flags: PackFlags,
): Promise<void> {
  if (target === STANDARD_INPUT && packFile === STANDARD_INPUT) {
    throw new InvalidArgumentError('the target and the pack cannot both come from standard input');
  }
  const config = await settingsFor(flags);
  const pack = await readPack(packFile, { ...config, kind });
  if (isUrl(target)) return runOnServer(kind, target, pack, config, flags);
  if (flags.watch) throw new InvalidArgumentError('--watch follows a URL, and not a file');
  const { runOnFile } = await import('./file-target.js');
  printPack(compactPack(await runOnFile(kind, target, pack, config, rangeOf(flags))), flags.to, config);
}

export function settingsFor({ config, dialect, originator, psk }: PackFlags): Promise<Config> {
  return settingsOf(config, { dialect, originator, coapsClient: psk && { psk } });
}

function rangeOf({ from, until, last }: PackFlags): TimeRange {
  return { from, to: until, last };
}

function withRange(url: string, range: TimeRange): string {
  return withQuery(
    url,
    entriesOf({ ...range }).map(([name, value]) => `${name}=${value}`),
  );
}

async function runOnServer(
  kind: 'fetch' | 'patch',
  target: string,
  pack: SenmlRecord[],
  config: Config,
  flags: PackFlags,
): Promise<void> {
  const [url, fragment] = splitFragment(target);
  if (kind === 'patch' && fragment !== undefined)
    throw new InvalidArgumentError('a patch has no result for #rec= to select from');
  const selected = (result: SenmlRecord[]): SenmlRecord[] =>
    fragment === undefined ? result : compactPack(selectFragment(result, fragment, config));
  const remote = await openRemote(withRange(url, rangeOf(flags)), config);
  try {
    if (kind === 'patch') await remote.patch(pack);
    else if (!flags.watch) printPack(selected(await remote.fetch(pack)), flags.to, config);
    else {
      const signal = interruption();
      let isContinued = false;
      for await (const result of remote.watch(pack, signal)) {
        // In JSON each state is one line, so that a reader can take them as they come.
        if (flags.to === 'json') printLine(encodePack(selected(result)).toString());
        else printPack(selected(result), flags.to, { ...config, isContinued });
        isContinued = true;
      }
      if (!signal.aborted) throw new BridgeError('upstream', `${url} ended the observation`);
    }
  } finally {
    await remote.close();
  }
}
