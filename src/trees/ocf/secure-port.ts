import { isIPv6 } from 'node:net';
import { endpointsOf } from '../../translators/ocf/links.js';
import { originOf } from './device-url.js';
import { linksIn } from './directory.js';
import type { DeviceReply } from './reply.js';

/** The one Link to the device itself fits in a datagram, but need not have a secure endpoint. */
const DISCOVERIES = ['/oic/res?rt=oic.wk.d', '/oic/res'];

/**
 * The port for DTLS that a device names in its plain discovery, if it names any. Only the port is taken: the answer is
 * not authenticated, and must not lead to another host.
 */
export async function findSecurePort(discover: (target: string) => Promise<DeviceReply>): Promise<number | undefined> {
  for (const target of DISCOVERIES) {
    const reply = await discover(target);
    const endpoints = linksIn(reply.links()).flatMap(endpointsOf);
    const secure = endpoints.flatMap((endpoint) => originOf(endpoint) ?? []).filter(({ isSecure }) => isSecure);
    // Each address family has a port of its own.
    const found = secure.find(({ host }) => isIPv6(host) === isIPv6(reply.peer.address));
    if (found) return found.port;
  }
  return undefined;
}
