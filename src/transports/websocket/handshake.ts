import type { IncomingMessage } from 'node:http';
import { BridgeError, quote } from '../../base/error.js';
import { FORMATS, type Format } from '../../formats/format.js';
import { trustIn, type CorsOptions } from '../http/cors.js';
import { credentialsOf } from '../http/credentials.js';

/** TS-0020, clause 6.2.2.9. */
const SUBPROTOCOLS = new Map(FORMATS.map((format) => [`oneM2M.${format}`, format]));

/** The first subprotocol in a handshake that the bridge speaks. */
export function subprotocolOf({ headers }: IncomingMessage): { name: string; format: Format } {
  for (const name of headers['sec-websocket-protocol']?.split(/\s*,\s*/) ?? []) {
    const format = SUBPROTOCOLS.get(name);
    if (format) return { name, format };
  }
  const names = [...SUBPROTOCOLS.keys()].join(', ');
  throw new BridgeError('malformed', `a WebSocket handshake must offer one of the subprotocols ${names}`);
}

/**
 * A browser lets any page open a WebSocket to any site, and adds the user's client certificate. So a page must be one
 * that the setting `cors` lists, by name if there is a certificate. An origin that equals the Host header is no exception:
 * a page can make its own host name lead to the bridge.
 */
export function checkOrigin(incoming: IncomingMessage, options: CorsOptions): void {
  const { origin } = incoming.headers;
  if (origin === undefined) return;
  const trust = trustIn(incoming, options);
  if (trust === 'named' || (trust === 'any' && credentialsOf(incoming)?.certificate === undefined)) return;
  throw new BridgeError('denied', `the setting "cors" does not list the origin ${quote(origin)}`);
}
