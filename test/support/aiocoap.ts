import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterTest, LOOPBACK } from '../coap/support.js';
import { tempDirectory, tempFile } from './cleanup.js';

const command = process.env.AIOCOAP_CLIENT;

/** Runs aiocoap-client against `/thing` at `port`, each time with the same security context and its sequence numbers. */
export function aiocoapFor(port, { masterSecret, masterSalt, idContext, senderId, recipientId }) {
  const basedir = tempDirectory();
  const settings = {
    secret_hex: masterSecret.toString('hex'),
    salt_hex: masterSalt?.toString('hex'),
    'id-context_hex': idContext?.toString('hex'),
    'sender-id_hex': recipientId.toString('hex'),
    'recipient-id_hex': senderId.toString('hex'),
  };
  writeFileSync(join(basedir, 'settings.json'), JSON.stringify(settings));
  const base = `coap://${LOOPBACK}:${port}`;
  const credentials = tempFile({ [`${base}/*`]: { oscore: { basedir: `${basedir}/` } } }, 'credentials.json');
  return (...args) => {
    const env = { ...process.env, PYTHONUNBUFFERED: '1' };
    const child = spawn(command, ['--credentials', credentials, ...args, `${base}/thing`], { env });
    const run = { output: '', done: once(child, 'close').then(([status]) => ({ status, output: run.output })) };
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (run.output += chunk));
    afterTest(() => (child.kill(), run.done));
    return run;
  };
}

export const describeAiocoap = command ? describe : describe.skip;
