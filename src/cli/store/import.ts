import { BridgeError } from '../../base/error.js';
import { readInput } from '../../config/files.js';
import { isPrivate } from '../../engine/tree.js';
import { decodePack } from '../../senml/codecs/index.js';
import { resourceOf } from '../../senml/name.js';
import type { ResolvedRecord, SenmlRecord } from '../../senml/record.js';
import { resolvePack } from '../../senml/resolve.js';
import { LocalTree } from '../../trees/local/local-tree.js';
import { isNumbersName, numberTypesOf } from '../../trees/local/ocf-directory.js';
import { ANY_STORED, fromExported } from './export-record.js';
import { printLine } from '../output.js';
import { counted, Progress } from '../progress.js';
import { withStore, type StoreFlags } from './store-command.js';

export async function importStore(file: string, flags: StoreFlags): Promise<void> {
  const progress = new Progress();
  try {
    progress.show('Reading the pack');
    const records = await readInput(file, (bytes) => {
      const pack = decodePack(bytes, { ...ANY_STORED, isFile: true });
      progress.show(`Checking ${counted(pack.length, 'Record')}`);
      return recordsOf(pack);
    });
    await withStore(flags, {}, async (store) => {
      progress.show(`Storing ${counted(records.length, 'Record')}`);
      // Number types go with their resource, or stay out with it.
      const own = records.filter(({ n }) => !isNumbersName(n));
      const kept = await new LocalTree(store).load(own, numberTypesOf(records));
      progress.clear();
      printLine(summaryOf(records, kept));
    });
  } finally {
    progress.clear();
  }
}

/** A store holds whatever a Patch Pack of either dialect can put there, so the pack is read as one that removes nothing. */
function recordsOf(pack: readonly SenmlRecord[]): ResolvedRecord[] {
  const removal = pack.findIndex(({ v }) => v === null);
  if (removal >= 0) throw new BridgeError('invalid', 'an import removes nothing', { record: removal + 1, field: 'v' });
  if (pack.length === 0) return [];
  return resolvePack(pack, { ...ANY_STORED, kind: 'patch', dialect: 'lwm2m' }).map(fromExported);
}

function summaryOf(records: readonly ResolvedRecord[], kept: ReadonlySet<string>): string {
  const added = records.map(({ n }) => resourceOf(n)).filter((path) => !kept.has(path) && !isPrivate(path));
  const left = [...kept].filter((path) => !isPrivate(path)).length;
  const parts = [`Imported ${counted(added.length, 'Record')} of ${counted(new Set(added).size, 'resource')}`];
  if (left > 0) parts.push(`left ${counted(left, 'stored resource')} alone`);
  if (left < kept.size) parts.push("kept the store's own private data, such as its OCF device ID");
  return parts.join('; ');
}
