import { isIP, isIPv6 } from 'node:net';
import { networkInterfaces, type NetworkInterfaceInfo } from 'node:os';
import { isWildcard } from '../../coap/datagram/socket.js';
import type { CoapRequest } from '../../coap/index.js';
import { formatAddress } from '../../coap/message.js';
import { inNetworks } from '../../coap/networks.js';

type Interfaces = Partial<Record<string, NetworkInterfaceInfo[]>>;

export type Scheme = 'coap' | 'coaps';
export type Ports = Partial<Record<Scheme, number>>;

/**
 * The URIs at which a peer reaches a server that listens on `host`. IoTivity-lite takes the first, so that has the
 * scheme and the family of the request, and lies on the peer's network if any does.
 */
export function endpointsFor(
  { peer, local, dtls }: Pick<CoapRequest, 'peer' | 'local' | 'dtls'>,
  host: string,
  ports: Ports,
  interfaces?: Interfaces,
): string[] {
  const others =
    local.address && !isWildcard(host) ? [] : addressesFor(peer.address, host, interfaces ?? networkInterfaces());
  // A zone means nothing on another host.
  const addresses = [...new Set([local.address?.replace(/%.*/, '') ?? [], others].flat())];
  return (dtls ? (['coaps', 'coap'] as const) : (['coap', 'coaps'] as const)).flatMap((scheme) => {
    const port = ports[scheme];
    return port === undefined ? [] : addresses.map((address) => `${scheme}://${formatAddress({ address, port })}`);
  });
}

function addressesFor(peerWithZone: string, host: string, interfaces: Interfaces): string[] {
  const [peer = '', zone] = peerWithZone.split('%');
  const all = Object.values(interfaces).map((each = []) => each);
  const isNear = (info: NetworkInterfaceInfo): boolean => isOnNetwork(peer, info);
  const facing = (zone === undefined ? undefined : interfaces[zone]) ?? all.find((each) => each.some(isNear));
  const rank = (info: NetworkInterfaceInfo): number => (isNear(info) ? 0 : isIP(info.address) === isIP(peer) ? 1 : 2);
  return (facing ?? all.flat().filter(({ internal }) => !internal))
    .filter(({ family }) => family === 'IPv4' || isIPv6(host))
    .toSorted((a, b) => rank(a) - rank(b))
    .map(({ address }) => address);
}

function isOnNetwork(peer: string, { address, cidr }: NetworkInterfaceInfo): boolean {
  return cidr !== null && isIP(peer) === isIP(address) && inNetworks([cidr])(peer);
}
