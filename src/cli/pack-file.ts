import { existsSync } from 'node:fs';
import { readInput } from '../config/files.js';
import { decodePack } from '../senml/codecs/index.js';
import { checkFields } from '../senml/fields.js';
import { selectFragment } from '../senml/fragment.js';
import type { SenmlRecord } from '../senml/record.js';
import { resolvePack, type ResolveOptions } from '../senml/resolve.js';

/** A file or URL, and the `#rec=` fragment at its end. */
export function splitFragment(argument: string): [location: string, fragment?: string] {
  const at = argument.lastIndexOf('#rec=');
  return at < 0 || existsSync(argument) ? [argument] : [argument.slice(0, at), argument.slice(at)];
}

/** Reads and validates a pack. It stays as it was written, unless a fragment selects from it. */
export function readPack(argument: string, options: ResolveOptions): Promise<SenmlRecord[]> {
  const [file, fragment] = splitFragment(argument);
  return readInput(file, (bytes) => {
    const pack = decodePack(bytes, { ...options, isFile: true });
    if (fragment !== undefined) return selectFragment(pack, fragment, options);
    resolvePack(pack, options);
    return pack.map((record, index) => checkFields(record, index + 1));
  });
}
