import { randomBytes } from 'node:crypto';
import { each, type Work } from '../../base/work.js';
import type { Change } from '../../engine/tree.js';
import { depthOf, resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { recordKey } from '../keys.js';
import { TRIAL_BYTES } from '../store.js';
import { encodeStored } from '../stored-record.js';
import { ArrayParameter } from './array-parameter.js';
import { lockOf } from './schema.js';
import { inSlicesOn, type Sql } from './sql.js';

/** What an update changes, and the sequence numbers of the Records that it has read. */
export interface Writes {
  readonly changes: readonly Change[];
  readonly sequences: ReadonlyMap<ResolvedRecord, number>;
}

const CHANGES_PER_STATEMENT = 25_000;

// Takes $1 consecutive sequence numbers, under a lock that lasts for this statement alone. The counter can lag behind
// the table: after a restore, and after writes of release 0.1.0, which does not know it.
const RESERVE = {
  name: 'reserve',
  text: `
    WITH locked AS MATERIALIZED (SELECT pg_advisory_lock($2)),
      reserved AS MATERIALIZED (
        SELECT setval('senml_bridge_sequence', $1::bigint - 1 + greatest(
          nextval('senml_bridge_sequence'), (SELECT max(sequence) + 1 FROM senml_bridge_records)
        )) AS last FROM locked
      )
    SELECT last, pg_advisory_unlock($2) FROM reserved`,
};
const RESERVE_LOCK = lockOf('sequence');

const WRITE = {
  name: 'write',
  text: `
    WITH removed AS (DELETE FROM senml_bridge_records WHERE sequence = ANY ($1::bigint[]))
    INSERT INTO senml_bridge_records (sequence, depth, key, record)
    SELECT * FROM unnest($2::bigint[], $3::bigint[], $4::bytea[], $5::bytea[])
    ON CONFLICT (sequence) DO UPDATE SET depth = excluded.depth, key = excluded.key, record = excluded.record`,
};

/** A new Record goes to the end of the store's order, and one that replaces another takes its place. */
export async function writeRows(sql: Sql, writes: readonly Writes[]): Promise<void> {
  const placed = await inSlicesOn(sql, placesOf(writes));
  let next = await reserve(sql, placed.added);
  for (let start = 0; start < placed.all.length; start += CHANGES_PER_STATEMENT) {
    const page = placed.all.slice(start, start + CHANGES_PER_STATEMENT);
    await sql(
      WRITE,
      await inSlicesOn(
        sql,
        parametersOf(page, () => next++),
      ),
    );
  }
}

/** Rejects if the server has no room for a row. The caller's connection is left outside a transaction. */
export async function tryWriting(sql: Sql): Promise<void> {
  await sql({ text: 'BEGIN' });
  const text = "INSERT INTO senml_bridge_records VALUES (-pg_backend_pid(), 0, '', $1)";
  await sql({ text }, [randomBytes(TRIAL_BYTES)]);
  await sql({ text: 'ROLLBACK' });
}

/** A Record to be written, or the sequence number of one to be removed, or both. */
interface Placed {
  readonly sequence: number | undefined;
  readonly record: ResolvedRecord | undefined;
}

function* placesOf(writes: readonly Writes[]): Work<{ all: Placed[]; added: number }> {
  const all: Placed[] = [];
  let added = 0;
  for (const { changes, sequences } of writes) {
    yield* each(changes, ({ before, after }) => {
      const sequence = before && sequences.get(before);
      if (sequence === undefined) added++;
      all.push({ sequence, record: after });
    });
  }
  return { all, added };
}

/** Resolves to the first of `count` unused sequence numbers. */
async function reserve(sql: Sql, count: number): Promise<number> {
  if (count === 0) return 0;
  const [row] = await sql<{ last: string }>(RESERVE, [count, RESERVE_LOCK]);
  return Number(row?.last) - count + 1;
}

function* parametersOf(page: readonly Placed[], nextSequence: () => number): Work<Buffer[]> {
  const [removed, sequences] = [new ArrayParameter('bigint'), new ArrayParameter('bigint')];
  const depths = new ArrayParameter('bigint');
  const [keys, records] = [new ArrayParameter('bytea'), new ArrayParameter('bytea')];
  yield* each(page, ({ sequence = nextSequence(), record }) => {
    if (!record) return removed.push(sequence);
    sequences.push(sequence);
    depths.push(depthOf(resourceOf(record.n)));
    keys.push(recordKey(record, sequence));
    records.push(encodeStored(record));
  });
  return [removed, sequences, depths, keys, records].map((column) => column.toBuffer());
}
