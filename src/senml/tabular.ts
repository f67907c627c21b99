import { isBytes } from '../base/value.js';
import { stringifyJson } from '../formats/json.js';
import { csvStringify } from '../formats/on-demand.js';
import type { ResolvedRecord } from './record.js';
import { recordToValue } from './value.js';

// Records as rows, for people and for spreadsheets. Nothing reads either form back.

type Cell = string | number | bigint | boolean | undefined;

export const CSV_TYPE = 'text/csv';
/** Without the byte-order mark, Excel reads the file in the local code page. */
const CSV_HEAD = '\uFEFFname,time_utc,value,unit,sum\r\n';
const TABLE_HEAD = ['NAME', 'TIME', 'VALUE', 'UNIT', 'SUM'];
/** One long value must not push every other row's unit off the screen. */
const WIDEST_PADDING = 60;
const YEAR_10000 = 253_402_300_800;

/** Aligned columns, without those that no Record fills. */
export function formatTable(records: readonly ResolvedRecord[]): string {
  const rows = records.map((record) => cellsOf(record).map((cell) => printable(String(cell ?? ''))));
  const columns = TABLE_HEAD.flatMap((head, index) => {
    const widest = rows.reduce((width, row) => Math.max(width, row[index]?.length ?? 0), 0);
    return widest === 0 && index > 0 ? [] : { index, width: Math.min(Math.max(widest, head.length), WIDEST_PADDING) };
  });
  const lineOf = (row: string[]): string =>
    columns.map(({ index, width }) => (row[index] ?? '').padEnd(width)).join('  ');
  return [TABLE_HEAD, ...rows].map((row) => `${lineOf(row).trimEnd()}\n`).join('');
}

/** RFC 4180. Later parts of one file go without the `head`. */
export function formatCsv(records: readonly ResolvedRecord[], { head = true } = {}): string {
  const rows = records.map((record) => {
    const [name, time, value, ...rest] = cellsOf(record);
    // A spreadsheet takes a time for one only without the T and the Z.
    const when = typeof time === 'string' ? time.slice(0, -1).replace('T', ' ') : time;
    return [guarded(name), when, isPlainNumber(record.vs) ? value : guarded(value), ...rest.map(guarded)];
  });
  // A spreadsheet in many a locale also splits at semicolons and tabs, unless they are in quotes.
  const options = {
    record_delimiter: 'windows',
    quoted_match: /[\r\n;\t]|^\s|\s$/,
    cast: { boolean: String },
  } as const;
  return (head ? CSV_HEAD : '') + csvStringify().stringify(rows, options);
}

function cellsOf(record: ResolvedRecord): Cell[] {
  const { n, t, u, s } = record;
  return [n, t === undefined ? t : readableTime(t), valueOf(record), u, s];
}

/** A list or an object is its JSON, and other data its base64url. */
function valueOf(record: ResolvedRecord): Cell {
  if (record.vd === undefined) return record.v === null ? 'null' : (record.v ?? record.vs ?? record.vb ?? record.vlo);
  const value = recordToValue(record);
  return isBytes(value) ? record.vd : stringifyJson(value);
}

/** RFC 3339 in UTC, to the microsecond. A time that it cannot write stays a number. */
function readableTime(seconds: number): string | number {
  if (!(seconds >= 0 && seconds < YEAR_10000)) return seconds;
  const [whole, fraction = ''] = seconds.toFixed(6).split('.');
  const digits = fraction.replace(/0+$/, '');
  return `${new Date(Number(whole) * 1000).toISOString().slice(0, 19)}${digits && `.${digits}`}Z`;
}

/** A control character would break the row, or command the terminal. */
function printable(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029\u202A-\u202E\u2066-\u2069]/gu, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** A spreadsheet keeps 15 digits of a number. */
const TOO_MANY_DIGITS = /^-?\d{15,}[1-9]0*$/;
const FORMULA = /^\s*[=+\-@＝＋－＠]|^['\t\r]/;
/** The letters that a date, a time or a number may have: a month, a weekday, AM or PM, an exponent, and ISO 8601's T. */
const LETTERS_OF_NUMBERS =
  /\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}|\b(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?\b|([ap]m|\s[ap])$|(?<=[\d.])[eT](?=[\d+-])/gi;
const NUMBER_OR_DATE = /^[\d\s.,:/()%+\-\p{Sc}]+$/u;

/** Most CSEs hold readings as strings. One such as "21.5" shows as it is written, and can be plotted. */
function isPlainNumber(text: string | undefined): boolean {
  return text !== undefined && /^-?[\d.]{1,15}$/.test(text) && String(Number(text)) === text;
}

/** Puts an apostrophe, a spreadsheet's mark of text, before what it would otherwise run, round or take for a date. */
function guarded(cell: Cell): Cell {
  if (cell === undefined || typeof cell === 'boolean') return cell;
  if (typeof cell !== 'string') return TOO_MANY_DIGITS.test(String(cell)) ? `'${cell}` : cell;
  const isConverted = /\d/.test(cell)
    ? NUMBER_OR_DATE.test(cell.replace(LETTERS_OF_NUMBERS, ''))
    : /^\s*(true|false)\s*$/i.test(cell);
  return FORMULA.test(cell) || isConverted ? `'${cell}` : cell;
}
