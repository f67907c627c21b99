import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { open } from 'lmdb';
import { pagesOf } from '../../base/collections.js';
import { sequenceOf } from '../keys.js';
import { PAGE_RECORDS } from '../store.js';

export interface Row {
  readonly key: Buffer;
  readonly value: Buffer;
}

const ROWS_PER_TRANSACTION = 5000;

/**
 * The values of any number of rows, in pages by sequence number. They are sorted on disk, in a scratch database. That
 * also ends the read of the store early: while it lasts, a bridge cannot use freed pages again.
 */
export async function* inSequence(rows: Iterable<Row>): AsyncIterable<Buffer[]> {
  const path = await mkdtemp(join(tmpdir(), 'senml-bridge-'));
  const remove = (): Promise<void> => rm(path, { recursive: true, force: true });
  const scratch = open<Buffer, number>({ path, noSubdir: false, encoding: 'binary', noSync: true });
  try {
    // Where an open file can be removed, not even a kill leaves it behind.
    await remove().catch(() => undefined);
    for (const page of pagesOf(rows, ROWS_PER_TRANSACTION)) {
      scratch.transactionSync(() => {
        for (const { key, value } of page) scratch.putSync(sequenceOf(key), value);
      });
    }
    for (const page of pagesOf(scratch.getRange(), PAGE_RECORDS)) yield page.map(({ value }) => value);
  } finally {
    await scratch.close();
    await remove();
  }
}
