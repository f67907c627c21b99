import { createHash } from 'node:crypto';
import { checkStoreFormat, noStore, STORE_FORMAT } from '../store.js';
import type { Sql } from './sql.js';

// Keys and Records are bytes, so no collation, encoding or wildcard has a say, and a string may hold NUL. `depth` is
// that of the Record's resource. It leads the index, so a read of some levels never passes over deeper ones.
const CREATE = `
  CREATE TABLE senml_bridge_meta (format integer NOT NULL);
  CREATE TABLE senml_bridge_records (
    sequence bigint PRIMARY KEY,
    depth integer NOT NULL,
    key bytea NOT NULL,
    record bytea NOT NULL
  );
  CREATE INDEX senml_bridge_records_by_key ON senml_bridge_records (depth, key)`;

// Unlike a look-up by name, a query of the catalogue sees what was committed while this transaction waited.
const FIND = `
  SELECT FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
  WHERE relname = $1 AND nspname = ANY (current_schemas(false))`;

/** The number of the advisory lock for a text. */
export function lockOf(text: string): string {
  return createHash('sha256').update(`senml-bridge ${text}`).digest().readBigInt64BE().toString();
}

/** Creates the tables if they are missing. Replicas that start together take turns. */
export async function createSchema(sql: Sql): Promise<void> {
  await sql({ text: 'BEGIN' });
  await sql({ text: 'SELECT pg_advisory_xact_lock($1)' }, [lockOf('schema')]);
  if (!(await exists(sql, 'senml_bridge_meta'))) {
    await sql({ text: CREATE });
    await sql({ text: 'INSERT INTO senml_bridge_meta VALUES ($1)' }, [STORE_FORMAT]);
  }
  // The counter holds nothing that the table does not, so a store has the same format with and without it.
  if (!(await exists(sql, 'senml_bridge_sequence'))) {
    await checkFormat(sql);
    await sql({ text: 'CREATE SEQUENCE senml_bridge_sequence' });
  }
  await sql({ text: 'COMMIT' });
}

export async function checkSchema(sql: Sql): Promise<void> {
  if (!(await exists(sql, 'senml_bridge_meta'))) throw noStore();
  await checkFormat(sql);
}

export async function checkFormat(sql: Sql): Promise<void> {
  const [meta] = await sql<{ format: number }>({ name: 'format', text: 'SELECT format FROM senml_bridge_meta' });
  checkStoreFormat(meta?.format);
}

/**
 * Begins a transaction that writes. Its lock on the table keeps out only those who lock all of the store: a release
 * that converts it, and the writers of release 0.1.0. The other lock is what `awaitWrites` waits for.
 */
export async function beginWriting(sql: Sql, tenant: string): Promise<void> {
  const text = `
    BEGIN; LOCK TABLE senml_bridge_meta IN ROW SHARE MODE;
    SELECT pg_advisory_xact_lock_shared(${lockOf(`writes of ${tenant}`)})`;
  await sql({ text });
}

/** Resolves once all of a tenant's transactions have their outcome. A standby refuses it, as it asks for a write ID. */
export async function awaitWrites(sql: Sql, tenant: string): Promise<void> {
  await sql({ text: 'SELECT pg_advisory_xact_lock($1), pg_current_xact_id()' }, [lockOf(`writes of ${tenant}`)]);
}

async function exists(sql: Sql, relation: string): Promise<boolean> {
  return (await sql({ text: FIND }, [relation])).length > 0;
}
