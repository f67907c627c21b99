import { BlockList, isIP, isIPv6 } from 'node:net';
import { networkInterfaces, type NetworkInterfaceInfo } from 'node:os';
import type { CoapRequest } from '../../coap/index.js';
import { formatAddress } from '../../coap/message.js';

type Interfaces = Partial<Record<string, NetworkInterfaceInfo[]>>;

/**
 * The URIs at which a peer reaches a server that listens on `host`. IoTivity-lite takes the first, so that has the
 * family of the request, and lies on the peer's network if any does.
 */
export function endpointsFor(
  { peer, local }: Pick<CoapRequest, 'peer' | 'local'>,
  host: string,
  interfaces?: Interfaces,
): string[] {
  const addresses = local.address
    ? [local.address]
    : addressesFor(peer.address, host, interfaces ?? networkInterfaces());
  // A zone means nothing on another host.
  return addresses.map(
    (address) => `coap://${formatAddress({ address: address.replace(/%.*/, ''), port: local.port })}`,
  );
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
  if (cidr === null || isIP(peer) !== isIP(address)) return false;
  const family = isIPv6(address) ? 'ipv6' : 'ipv4';
  const network = new BlockList();
  network.addSubnet(address, Number(cidr.split('/')[1]), family);
  return network.check(peer, family);
}
