import { each, inSlices, isDue, type Work } from '../../base/work.js';
import { isPathQuery, type Query } from '../../engine/tree.js';
import { depthOf, joinName, resourceOf } from '../../senml/name.js';
import * as keys from '../keys.js';
import { checkSize, UNBOUNDED } from '../result-size.js';
import { ArrayParameter } from './array-parameter.js';
import type { Sql } from './sql.js';

export interface Row {
  /** The driver gives a bigint as text. */
  readonly sequence: string;
  readonly record: Buffer;
}

/** A range of keys, at each depth from `top` to `bottom`. */
interface Span extends keys.KeyRange {
  readonly top: number;
  readonly bottom: number;
}

const LARGEST_INTEGER = 2 ** 31 - 1;
/** Never null, which `least` would pass over. */
const DEEPEST = '(SELECT coalesce(max(depth), 0) FROM senml_bridge_records)';

/** `read` is the position of the read that a span belongs to, among those that share the statement. */
const SPANS = `
  unnest($1::bigint[], $2::bytea[], $3::bytea[], $4::bigint[], $5::bigint[]) AS span (read, start, stop, top, bottom)`;

/** Up to $6 rows from each depth of a span. The limit also keeps the planner to one index scan for each. */
const IN_SPAN = `
  generate_series(top, least(bottom, ${DEEPEST})) AS level,
  LATERAL (
    SELECT sequence, record FROM senml_bridge_records
    WHERE depth = level AND key >= start AND key < stop ORDER BY key LIMIT $6
  ) AS found`;

// The first row that passes $7 bytes is the last one sent.
const FIND = {
  name: 'find',
  text: `
    SELECT read::integer, sequence, record FROM (
      SELECT *, sum(length(record)) OVER (ORDER BY read, sequence) - length(record) AS earlier
      FROM (
        SELECT DISTINCT ON (read, sequence) read, sequence, record FROM ${SPANS}, ${IN_SPAN}
        ORDER BY read, sequence LIMIT $6
      ) AS rows
    ) AS counted
    WHERE $7::bigint IS NULL OR earlier <= $7 ORDER BY counted.read, sequence`,
};
const ANY = {
  name: 'any',
  text: `SELECT read::integer FROM ${SPANS}, LATERAL (SELECT FROM ${IN_SPAN} LIMIT 1) AS first`,
};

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

/**
 * The rows of each of some reads, in order. It is one statement, and so one snapshot. The bounds are for all of the
 * reads together.
 */
export async function findRows(sql: Sql, reads: readonly (readonly Query[])[], bounds = UNBOUNDED): Promise<Row[][]> {
  const limits = [bounds.records + 1, bounds.bytes].map((limit) => (limit < Infinity ? limit : null));
  const rows = await sql<Row & { read: number }>(FIND, [...(await inSlices(spanColumns(reads))), ...limits]);
  const found = reads.map((): Row[] => []);
  let bytes = 0;
  const take = (row: Row & { read: number }): void => {
    bytes += row.record.length;
    found[row.read]?.push(row);
  };
  await inSlices(each(rows, take));
  checkSize(rows.length, bytes, bounds);
  return found;
}

/** Whether there are rows at or below each of some paths. */
export async function haveRows(sql: Sql, paths: readonly string[]): Promise<boolean[]> {
  const distinct = [...new Set(paths)];
  const columns = await inSlices(spanColumns(distinct.map((path) => [{ path, depth: Infinity }])));
  const existing = new Set((await sql<{ read: number }>(ANY, [...columns, 1])).map(({ read }) => distinct[read]));
  return paths.map((path) => existing.has(path));
}

export async function findChildren(sql: Sql, path: string, limit: number): Promise<string[]> {
  const { start, end } = keys.descendantRange(path);
  const values = [start, end, depthOf(path) + 1, joinName(path, '').length, Math.min(limit, LARGEST_INTEGER)];
  const rows = await sql<{ key: Buffer }>(CHILDREN, values);
  return [...new Set(rows.map(({ key }) => keys.childOfKey(key, path)))].slice(0, limit);
}

/** The parameters of `SPANS`. */
function* spanColumns(reads: readonly (readonly Query[])[]): Work<Buffer[]> {
  const columns = (['bigint', 'bytea', 'bytea', 'bigint', 'bigint'] as const).map((type) => new ArrayParameter(type));
  for (const [read, queries] of reads.entries()) {
    const isToBeRead = keys.distinctReads();
    for (const query of queries) {
      for (const { start, end, top, bottom } of isToBeRead(query) ? spansOf(query) : [])
        [read, start, end, top, bottom].forEach((element, column) => columns[column]?.push(element));
      if (isDue()) yield;
    }
  }
  return columns.map((column) => column.toBuffer());
}

function spansOf(query: Query): Span[] {
  const spanOf = ({ start, end }: keys.KeyRange, top: number, bottom = top): Span => ({ start, end, top, bottom });
  if (!isPathQuery(query)) return [spanOf(keys.nameRange(query), depthOf(resourceOf(query.n)))];
  const { path, depth } = query;
  const top = depthOf(path);
  const own = spanOf(keys.resourceRange(path), top);
  return depth > 0 ? [own, spanOf(keys.descendantRange(path), top + 1, Math.min(top + depth, LARGEST_INTEGER))] : [own];
}
