import { isIPv6 } from 'node:net';
import { networkInterfaces } from 'node:os';
import { resolveHost } from '../../coap/datagram/resolve.js';
import { METHOD, targetOf, type CoapRequest } from '../../coap/index.js';
import { CORE_PATH } from '../../translators/ocf/baselines.js';

/** All CoAP Nodes (RFC 7252, section 12.8). */
const IPV4_GROUPS = ['224.0.1.187'];
/** All OCF Nodes, in link, realm and site scope. */
const IPV6_GROUPS = ['ff02::158', 'ff03::158', 'ff05::158'];
const DISCOVERY = new Set([CORE_PATH.discovery, '.well-known/core']);

/** The groups in which OCF clients look for a server that listens on `host`. */
export async function groupsFor(host: string): Promise<string[]> {
  const address = await resolveHost(host);
  if (address !== '::') return isIPv6(address) ? IPV6_GROUPS : IPV4_GROUPS;
  const hasIPv6 = Object.values(networkInterfaces()).some((each) => each?.some(({ family }) => family === 'IPv6'));
  return hasIPv6 ? [...IPV4_GROUPS, ...IPV6_GROUPS] : IPV4_GROUPS;
}

/** The groups are joined for discovery alone. Whatever else is sent to them is meant for their other members. */
export function isForAnother(request: CoapRequest): boolean {
  return request.multicast && (request.code !== METHOD.GET || !DISCOVERY.has(targetOf(request).path.join('/')));
}
