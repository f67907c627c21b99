import type { Format } from '../formats/format.js';
import { stringifyJson } from '../formats/json.js';
import { encodePack } from '../senml/codecs/index.js';
import type { SenmlRecord } from '../senml/record.js';

export function printLine(text: string): void {
  process.stdout.write(`${text}\n`);
}

/** JSON has a Record on each line, which reads well and suits `grep` and `diff`. */
export function printPack(pack: readonly SenmlRecord[], format: Format = 'json'): void {
  if (format === 'cbor') process.stdout.write(encodePack(pack, format));
  else if (format === 'xml' || pack.length === 0) printLine(encodePack(pack, format).toString());
  else printLine(`[\n${pack.map((record) => `  ${stringifyJson(record)}`).join(',\n')}\n]`);
}
