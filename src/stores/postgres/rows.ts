import { pagesOf } from '../../base/collections.js';
import type { Query } from '../../engine/tree.js';
import { depthOf, joinName, resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import * as keys from '../keys.js';
import { checkSize, UNBOUNDED } from '../result-size.js';
import { encodeStored } from '../stored-record.js';
import type { Sql } from './sql.js';

export interface Row {
  /** The driver gives a bigint as text. */
  readonly sequence: string;
  readonly record: Buffer;
}

/** A Record and its place in the store's order. */
export interface Placed {
  readonly sequence: number;
  readonly key: Buffer;
  readonly record: ResolvedRecord;
}

/** A range of keys, at each depth from `top` to `bottom`. */
interface Span extends keys.KeyRange {
  readonly top: number;
  readonly bottom: number;
}

const LARGEST_INTEGER = 2 ** 31 - 1;
const ROWS_PER_STATEMENT = 25_000;
/** Never null, which `least` would pass over. */
const DEEPEST = '(SELECT coalesce(max(depth), 0) FROM senml_bridge_records)';

/** Up to $5 rows from each depth of each span. The limit also keeps the planner to one index scan for each. */
const IN_SPANS = `
  FROM unnest($1::bytea[], $2::bytea[], $3::integer[], $4::integer[]) AS span (start, stop, top, bottom),
    generate_series(top, least(bottom, ${DEEPEST})) AS level,
    LATERAL (
      SELECT sequence, record FROM senml_bridge_records
      WHERE depth = level AND key >= start AND key < stop ORDER BY key LIMIT $5
    ) AS found`;

// The first row that passes $6 bytes is the last one sent.
const FIND = {
  name: 'find',
  text: `
    SELECT sequence, record FROM (
      SELECT sequence, record, sum(length(record)) OVER (ORDER BY sequence) - length(record) AS earlier
      FROM (SELECT DISTINCT ON (sequence) sequence, record ${IN_SPANS} ORDER BY sequence LIMIT $5) AS rows
    ) AS counted
    WHERE $6::bigint IS NULL OR earlier <= $6 ORDER BY sequence`,
};
const ANY = { name: 'any', text: `SELECT ${IN_SPANS} LIMIT 1` };

// At each depth from $3 down, goes from one child's first key to the next child's. $4 is the length of the parent's
// prefix. A child's segment ends with 0x00 in the keys of its own Records, and with a slash in those below it.
const CHILDREN = {
  name: 'children',
  text: `
    WITH RECURSIVE walk (level, resume, key, count) AS (
      SELECT level, $1::bytea, NULL::bytea, 0 FROM generate_series($3::integer, ${DEEPEST}) AS level
      UNION ALL
      SELECT level,
        substr(next.key, 1, $4 + position(mark IN substr(next.key, $4 + 1)) - 1) || set_byte(mark, 0, get_byte(mark, 0) + 1),
        next.key, count + 1
      FROM walk,
        decode(CASE level WHEN $3 THEN '00' ELSE '2f' END, 'hex') AS mark,
        LATERAL (
          SELECT key FROM senml_bridge_records WHERE depth = level AND key >= resume AND key < $2 ORDER BY key LIMIT 1
        ) AS next
      WHERE count < $5
    )
    SELECT key FROM walk WHERE count > 0 ORDER BY key`,
};

const LAST = { name: 'last', text: 'SELECT max(sequence) AS last FROM senml_bridge_records' };
const REMOVE = { name: 'remove', text: 'DELETE FROM senml_bridge_records WHERE sequence = ANY ($1::bigint[])' };
const PUT = {
  name: 'put',
  text: `
    INSERT INTO senml_bridge_records (sequence, depth, key, record)
    SELECT * FROM unnest($1::bigint[], $2::integer[], $3::bytea[], $4::bytea[])
    ON CONFLICT (sequence) DO UPDATE SET depth = excluded.depth, key = excluded.key, record = excluded.record`,
};

/** The rows that the queries ask for, in order. It is one statement, and so one snapshot. */
export async function findRows(sql: Sql, queries: readonly Query[], bounds = UNBOUNDED): Promise<Row[]> {
  const limits = [bounds.records + 1, bounds.bytes].map((limit) => (limit < Infinity ? limit : null));
  const rows = await sql<Row>(FIND, [...columnsOf(spansOf(queries)), ...limits]);
  const bytes = rows.reduce((sum, { record }) => sum + record.length, 0);
  checkSize(rows.length, bytes, bounds);
  return rows;
}

export async function hasRows(sql: Sql, path: string): Promise<boolean> {
  return (await sql(ANY, [...columnsOf(spansOf([{ path, depth: Infinity }])), 1])).length > 0;
}

export async function findChildren(sql: Sql, path: string, limit: number): Promise<string[]> {
  const { start, end } = keys.descendantRange(path);
  const values = [start, end, depthOf(path) + 1, joinName(path, '').length, Math.min(limit, LARGEST_INTEGER)];
  const rows = await sql<{ key: Buffer }>(CHILDREN, values);
  return [...new Set(rows.map(({ key }) => keys.childOfKey(key, path)))].slice(0, limit);
}

export async function nextSequence(sql: Sql): Promise<number> {
  const [row] = await sql<{ last: string | null }>(LAST);
  return Number(row?.last ?? -1) + 1;
}

export async function removeRows(sql: Sql, sequences: readonly number[]): Promise<void> {
  for (const page of pagesOf(sequences, ROWS_PER_STATEMENT)) await sql(REMOVE, [page]);
}

/** Adds rows, or replaces those with the same sequence numbers. */
export async function putRows(sql: Sql, rows: readonly Placed[]): Promise<void> {
  for (const page of pagesOf(rows, ROWS_PER_STATEMENT)) {
    await sql(PUT, [
      page.map(({ sequence }) => sequence),
      page.map(({ record }) => depthOf(resourceOf(record.n))),
      page.map(({ key }) => key),
      page.map(({ record }) => encodeStored(record)),
    ]);
  }
}

function spansOf(queries: readonly Query[]): Span[] {
  const named = keys.nameRanges(queries).map(({ name, start, end }) => {
    const top = depthOf(resourceOf(name));
    return { start, end, top, bottom: top };
  });
  const subtrees = keys.pathQueries(queries).flatMap(({ path, depth }) => {
    const top = depthOf(path);
    const own = { ...keys.resourceRange(path), top, bottom: top };
    if (depth === 0) return own;
    return [own, { ...keys.descendantRange(path), top: top + 1, bottom: Math.min(top + depth, LARGEST_INTEGER) }];
  });
  return [...named, ...subtrees];
}

function columnsOf(spans: readonly Span[]): unknown[] {
  return (['start', 'end', 'top', 'bottom'] as const).map((column) => spans.map((span) => span[column]));
}
