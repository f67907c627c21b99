import { BridgeError, quote } from '../../base/error.js';
import type { Config } from '../../config/config.js';
import type { SenmlRecord } from '../../senml/record.js';

/** A Target Pack on a server. */
export interface Remote {
  fetch(pack: SenmlRecord[]): Promise<SenmlRecord[]>;
  patch(pack: SenmlRecord[]): Promise<void>;
  /** Adds readings to their histories. */
  append(pack: SenmlRecord[]): Promise<void>;
  /** The result of a Fetch, and each later one, until the server ends the observation or `signal` aborts. */
  watch(pack: SenmlRecord[], signal: AbortSignal): AsyncIterable<SenmlRecord[]>;
  close(): Promise<void>;
}

export function isUrl(target: string): boolean {
  return /^[a-z][a-z+]+:\/\//i.test(target);
}

export async function openRemote(url: string, config: Config): Promise<Remote> {
  const scheme = URL.canParse(url) ? new URL(url).protocol : undefined;
  if (scheme === 'http:' || scheme === 'https:') return new (await import('./http-remote.js')).HttpRemote(url, config);
  if (scheme === 'coap:' || scheme === 'coaps:') return (await import('./coap-remote.js')).CoapRemote.open(url, config);
  throw new BridgeError('malformed', `${quote(url)} is not an http://, https://, coap:// or coaps:// URL`);
}
