import { BridgeError, quote } from '../base/error.js';
import { decodeText } from '../formats/text.js';
import { readInput } from './files.js';

/** Where a secret is to be found. The configuration itself never holds one. */
export type Secret = { readonly file: string } | { readonly env: string };

/** The secret for the setting `key`, without the white space around it. No message holds any of it. */
export async function readSecret(
  secret: Secret,
  key: string,
  form: { pattern: RegExp; description: string },
): Promise<string> {
  const text = 'file' in secret ? await readInput(secret.file, (bytes) => decodeText(bytes)) : process.env[secret.env];
  const source = 'file' in secret ? secret.file : `the environment variable ${secret.env}`;
  if (text === undefined) throw new BridgeError('malformed', `${quote(key)}: ${source} is not set`);
  if (form.pattern.test(text.trim())) return text.trim();
  throw new BridgeError('malformed', `${quote(key)}: ${source} must hold ${form.description}`);
}
