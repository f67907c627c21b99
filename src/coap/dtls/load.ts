import { BridgeError, messageOf } from '../../base/error.js';
import type * as Dtls from './index.js';

/** Loads the native addon, which nothing else in the bridge needs. */
export async function loadDtls(): Promise<typeof Dtls> {
  try {
    return await import('./index.js');
  } catch (cause) {
    const need = 'DTLS needs the addon "koffi", and a Node.js that allows addons and exports OpenSSL 3';
    throw new BridgeError('internal', `${need}: ${messageOf(cause).replace(/\n.*/s, '')}`, { cause });
  }
}
