import { DatabaseError, type ClientBase, type QueryResultRow } from 'pg';
import { settlesWithin } from '../../base/concurrency.js';
import { BridgeError } from '../../base/error.js';
import { inSlices, type Work } from '../../base/work.js';
import { WriteFailure } from '../store.js';

/** One with a name is prepared once on each connection. One without may be several, if it has no parameters. */
export interface Statement {
  readonly name?: string;
  readonly text: string;
}

/** Runs a statement on some connection. */
export type Sql = <Row extends QueryResultRow>(statement: Statement, values?: unknown[]) => Promise<Row[]>;

/**
 * The SQLSTATE classes that tell of the server's state and not of a fault in a statement: connection, transaction
 * state (a standby), rollback, resources, locks, shutdown and time-out, and I/O.
 */
const PASSING_TROUBLE = /^(08|25|40|53|55|57|58)/;
const DISK_FULL = '53100';
const SIGN_OF_LIFE_MS = 1000;

export function sqlOn(client: ClientBase): Sql {
  return async <Row extends QueryResultRow>(statement: Statement, values?: unknown[]) => {
    try {
      return (await client.query<Row>({ ...statement, values })).rows;
    } catch (error) {
      if (error instanceof DatabaseError && error.code === DISK_FULL) throw new WriteFailure('its disk is full', error);
      throw error instanceof DatabaseError && !PASSING_TROUBLE.test(error.code ?? '') ? error : storeAway(error);
    }
  };
}

/**
 * `inSlices`, between two statements on a connection. Large work waits for its turn and then gives way, so on a busy
 * machine it can last longer than the server lets a connection be silent.
 */
export async function inSlicesOn<T>(sql: Sql, work: Work<T>): Promise<T> {
  const result = inSlices(work);
  if (result instanceof Promise) while (!(await settlesWithin(SIGN_OF_LIFE_MS, result))) await sql({ text: 'SELECT' });
  return result;
}

/** A caller sees this, so the server's address and words stay in the cause. */
export function storeAway(cause?: unknown): BridgeError {
  return new BridgeError('unavailable', 'the store is not answering', { cause });
}
