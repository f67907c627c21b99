import type { LimitOptions } from '../base/limits.js';
import type { Format } from '../formats/format.js';
import { stringifyJson } from '../formats/json.js';
import { encodePack } from '../senml/codecs/index.js';
import type { PackKind, SenmlRecord } from '../senml/record.js';
import { resolvePack } from '../senml/resolve.js';
import { formatCsv, formatTable } from '../senml/tabular.js';

export type OutputFormat = Format | 'table' | 'csv';

interface PrintOptions extends LimitOptions {
  readonly kind?: PackKind;
  /** The pack follows another in the same output. */
  readonly isContinued?: boolean;
}

export function printLine(text: string): void {
  process.stdout.write(`${text}\n`);
}

/** JSON has a Record on each line, which reads well and suits `grep` and `diff`. */
export function printPack(
  pack: readonly SenmlRecord[],
  format: OutputFormat = 'json',
  options: PrintOptions = {},
): void {
  if (format === 'table' || format === 'csv') printRows(pack, format, options);
  else if (format === 'cbor') process.stdout.write(encodePack(pack, format));
  else if (format === 'xml' || pack.length === 0) printLine(encodePack(pack, format).toString());
  else printLine(`[\n${pack.map((record) => `  ${stringifyJson(record)}`).join(',\n')}\n]`);
}

/** A result may hold whatever a Patch Pack of either dialect can store, so by default it is resolved as one. */
function printRows(pack: readonly SenmlRecord[], format: 'table' | 'csv', options: PrintOptions): void {
  const { kind = 'patch', limits, isContinued = false } = options;
  const records = pack.length === 0 ? [] : resolvePack(pack, { kind, limits, dialect: 'lwm2m' });
  if (format === 'csv') process.stdout.write(formatCsv(records, { head: !isContinued }));
  else process.stdout.write((isContinued ? '\n' : '') + formatTable(records));
}
