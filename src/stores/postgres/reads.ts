import { each, isDue, type Work } from '../../base/work.js';
import type { Expiry } from '../../engine/range.js';
import { isPathQuery, type Query } from '../../engine/tree.js';
import { depthOf, joinName, resourceOf } from '../../senml/name.js';
import * as keys from '../keys.js';
import { checkSize, UNBOUNDED } from '../result-size.js';
import { ArrayParameter } from './array-parameter.js';
import { inSlicesOn, type Sql } from './sql.js';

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
const SPAN_COLUMNS = 5;
const NO_BOUNDS: keys.KeyRange = { start: Buffer.alloc(0), end: Buffer.alloc(0) };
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

// With a range, a span goes from name to name. `name` is a key without the 14 bytes of its time and sequence number.
// A span with no range has empty bounds.
const NAMES = `
  RECURSIVE spans AS (
    SELECT * FROM unnest(
      $1::bigint[], $2::bytea[], $3::bytea[], $4::bigint[], $5::bigint[], $8::bytea[], $9::bytea[], $10::bigint[]
    ) AS span (read, start, stop, top, bottom, since, until, newest)
  ), names AS (
    SELECT read, level, NULL::bytea AS name, start AS resume, stop, since, until, newest
    FROM spans, generate_series(top, least(bottom, ${DEEPEST})) AS level WHERE since <> ''
    UNION ALL
    SELECT read, level, next.name, next.name || '\\xff'::bytea, stop, since, until, newest FROM names, LATERAL (
      SELECT substr(key, 1, length(key) - 14) AS name FROM senml_bridge_records
      WHERE depth = level AND key >= resume AND key < stop ORDER BY key LIMIT 1
    ) AS next
  )`;
const OF_NAME = 'SELECT sequence, record FROM senml_bridge_records WHERE depth = level';
const TIMED = `${OF_NAME} AND key >= name || since AND key < name || until ORDER BY key DESC`;
const UNTIMED = `${OF_NAME} AND key >= name AND key < name || '\\x${keys.FIRST_TIME.toString('hex')}'::bytea ORDER BY key`;

/** The first row that passes $7 bytes is the last one sent. */
const bounded = (rows: string): string => `
  SELECT read::integer, sequence, record FROM (
    SELECT *, sum(length(record)) OVER (ORDER BY read, sequence) - length(record) AS earlier
    FROM (SELECT DISTINCT ON (read, sequence) read, sequence, record FROM ${rows} ORDER BY read, sequence LIMIT $6) AS rows
  ) AS counted
  WHERE $7::bigint IS NULL OR earlier <= $7 ORDER BY counted.read, sequence`;

const FIND = { name: 'find', text: bounded(`${SPANS}, ${IN_SPAN}`) };
const FIND_IN_RANGES = {
  name: 'find in ranges',
  text: `WITH ${NAMES} ${bounded(`(
    SELECT read, sequence, record FROM (SELECT * FROM spans WHERE since = '') AS whole, ${IN_SPAN}
    UNION ALL
    SELECT read, sequence, record FROM names, LATERAL ((${UNTIMED} LIMIT $6) UNION ALL (${TIMED} LIMIT least(newest, $6))) AS found
  ) AS parts`)}`,
};
const BATCH = { name: 'batch', text: `SELECT sequence, record FROM ${SPANS}, ${IN_SPAN} LIMIT $6` };
const EXPIRED = {
  name: 'expired',
  text: `WITH ${NAMES} SELECT sequence, record FROM names, LATERAL (${TIMED} LIMIT $6 OFFSET $7) AS found LIMIT $6`,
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
  const { spans, ranges } = await inSlicesOn(sql, spanColumns(reads));
  const rows = await sql<Row & { read: number }>(ranges ? FIND_IN_RANGES : FIND, [
    ...spans,
    ...limits,
    ...(ranges ?? []),
  ]);
  const found = reads.map((): Row[] => []);
  let bytes = 0;
  const take = (row: Row & { read: number }): void => {
    bytes += row.record.length;
    found[row.read]?.push(row);
  };
  await inSlicesOn(sql, each(rows, take));
  checkSize(rows.length, bytes, bounds);
  return found;
}

export async function findBatch(sql: Sql, query: Query, limit: number, expiry: Expiry | undefined): Promise<Row[]> {
  const { spans, ranges } = await inSlicesOn(sql, spanColumns([[{ ...query, range: expiry }]]));
  return ranges ? sql(EXPIRED, [...spans, limit, expiry?.spared ?? 0, ...ranges]) : sql(BATCH, [...spans, limit]);
}

/** Whether there are rows at or below each of some paths. */
export async function haveRows(sql: Sql, paths: readonly string[]): Promise<boolean[]> {
  const distinct = [...new Set(paths)];
  const { spans } = await inSlicesOn(sql, spanColumns(distinct.map((path) => [{ path, depth: Infinity }])));
  const existing = new Set((await sql<{ read: number }>(ANY, [...spans, 1])).map(({ read }) => distinct[read]));
  return paths.map((path) => existing.has(path));
}

export async function findChildren(sql: Sql, path: string, limit: number): Promise<string[]> {
  const { start, end } = keys.descendantRange(path);
  const values = [start, end, depthOf(path) + 1, joinName(path, '').length, Math.min(limit, LARGEST_INTEGER)];
  const rows = await sql<{ key: Buffer }>(CHILDREN, values);
  return [...new Set(rows.map(({ key }) => keys.childOfKey(key, path)))].slice(0, limit);
}

/** The parameters of `SPANS`, and those that `NAMES` has besides if any query has a range. */
function* spanColumns(reads: readonly (readonly Query[])[]): Work<{ spans: Buffer[]; ranges?: Buffer[] }> {
  const hasRanges = reads.some((queries) => queries.some(keys.rangeOf));
  const types = ['bigint', 'bytea', 'bytea', 'bigint', 'bigint', 'bytea', 'bytea', 'bigint'] as const;
  const columns = types.slice(0, hasRanges ? undefined : SPAN_COLUMNS).map((type) => new ArrayParameter(type));
  for (const [read, queries] of reads.entries()) {
    const isToBeRead = keys.distinctReads();
    for (const query of queries) {
      const range = keys.rangeOf(query);
      const { start: since, end: until } = range ? keys.timeBounds(range) : NO_BOUNDS;
      const newest = range?.last ?? LARGEST_INTEGER;
      for (const { start, end, top, bottom } of isToBeRead(query) ? spansOf(query) : [])
        [read, start, end, top, bottom, since, until, newest].forEach((element, at) => columns[at]?.push(element));
      if (isDue()) yield;
    }
  }
  const buffers = columns.map((column) => column.toBuffer());
  return { spans: buffers.slice(0, SPAN_COLUMNS), ranges: hasRanges ? buffers.slice(SPAN_COLUMNS) : undefined };
}

function spansOf(query: Query): Span[] {
  const spanOf = ({ start, end }: keys.KeyRange, top: number, bottom = top): Span => ({ start, end, top, bottom });
  if (!isPathQuery(query)) return [spanOf(keys.nameRange(query), depthOf(resourceOf(query.n)))];
  const { path, depth } = query;
  const top = depthOf(path);
  const own = spanOf(keys.resourceRange(path), top);
  return depth > 0 ? [own, spanOf(keys.descendantRange(path), top + 1, Math.min(top + depth, LARGEST_INTEGER))] : [own];
}
