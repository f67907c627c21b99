import { BridgeError, quote } from '../../base/error.js';
import type { Config } from '../../config/config.js';
import type { Remote } from './remote.js';

export async function openRemote(url: string, config: Config): Promise<Remote> {
  const scheme = URL.canParse(url) ? new URL(url).protocol : undefined;
  if (scheme === 'http:' || scheme === 'https:') return new (await import('./http-remote.js')).HttpRemote(url, config);
  if (scheme === 'coap:' || scheme === 'coaps:') return (await import('./coap-remote.js')).CoapRemote.open(url, config);
  throw new BridgeError('malformed', `${quote(url)} is not an http://, https://, coap:// or coaps:// URL`);
}
