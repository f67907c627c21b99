import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { getSystemErrorMap } from 'node:util';
import { BridgeError, messageOf } from '../base/error.js';

export const STANDARD_INPUT = '-';

/** Reads a file, or standard input for `-`, and passes it to `use`. Every refusal names the file. */
export async function readInput<T>(file: string, use: (bytes: Buffer) => T | Promise<T>): Promise<T> {
  const label = file === STANDARD_INPUT ? 'standard input' : file;
  let bytes;
  try {
    bytes = await (file === STANDARD_INPUT ? buffer(process.stdin) : readFile(file));
  } catch (cause) {
    const reason = getSystemErrorMap().get((cause as NodeJS.ErrnoException).errno ?? 0)?.[1] ?? messageOf(cause);
    throw new BridgeError('not-found', `cannot read ${label}: ${reason}`, { cause });
  }
  try {
    return await use(bytes);
  } catch (cause) {
    throw cause instanceof BridgeError ? new BridgeError(cause.kind, `${label}: ${cause.message}`, { cause }) : cause;
  }
}
