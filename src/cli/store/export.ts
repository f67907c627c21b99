import { once } from 'node:events';
import { BridgeError } from '../../base/error.js';
import { isPrivate } from '../../engine/tree.js';
import { stringifyJson } from '../../formats/json.js';
import { Journal } from '../../transactions/journal.js';
import type { DurableStore } from '../../stores/store.js';
import { isExported, toExported } from './export-record.js';
import { counted, Progress } from '../progress.js';
import { withStore, type StoreFlags } from './store-command.js';

export function exportStore(flags: StoreFlags): Promise<void> {
  return withStore(flags, { readOnly: true }, async (store) => {
    const progress = new Progress();
    // On one terminal, the pack is its own progress.
    const show = (text: string): void => progress.show(process.stdout.isTTY ? '' : text);
    show('Taking a snapshot');
    const count = await printStore(store, show).finally(() => progress.clear());
    process.stderr.write(`Exported ${counted(count, 'Record')}\n`);
    await checkJournal(store);
  });
}

/** The closing bracket comes last, so an export that broke off is no pack. Resolves to the count of public Records. */
async function printStore(store: DurableStore, show: (text: string) => void): Promise<number> {
  let count = 0;
  let separator = '';
  await print('[');
  for await (const page of store.scan()) {
    for (const record of page.filter(({ n }) => isExported(n))) {
      await print(`${separator}\n  ${stringifyJson(toExported(record))}`);
      separator = ',';
      if (!isPrivate(record.n)) count++;
    }
    show(`Exporting: ${counted(count, 'Record')}`);
  }
  await print('\n]\n');
  return count;
}

async function print(text: string): Promise<void> {
  if (!process.stdout.write(text)) await once(process.stdout, 'drain');
}

/** A patch that a bridge is running will end by itself. Any other entry is work that only this store knows of. */
async function checkJournal(store: DurableStore): Promise<void> {
  const journal = new Journal(store);
  let unfinished = 0;
  for (const entry of await journal.entries()) {
    if (entry.header.failure !== undefined || (await journal.isFree(entry))) unfinished++;
  }
  if (unfinished === 0) return;
  throw new BridgeError(
    'conflict',
    `the pack is whole, but leaves out ${counted(unfinished, 'unfinished undo')} on a CSE or device: ` +
      'serve this store until its health shows none, and export again',
  );
}
