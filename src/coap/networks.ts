import { BlockList, isIP } from 'node:net';
import { BridgeError, quote } from '../base/error.js';

/** A test for the addresses of some networks, such as `10.1.0.0/16` or `fe80::/10`. One address is a network too. */
export function inNetworks(networks: readonly string[]): (address: string) => boolean {
  const list = new BlockList();
  for (const network of networks) {
    const [, address = '', prefix] = /^([^/%]*)(?:\/(\d+))?$/.exec(network) ?? [];
    const bits = isIP(address) === 6 ? 128 : 32;
    if (!isIP(address) || Number(prefix ?? 0) > bits) {
      throw new BridgeError('malformed', `${quote(network)} is not a network such as 10.1.0.0/16 or fe80::/10`);
    }
    list.addSubnet(address, Number(prefix ?? bits), familyOf(address));
  }
  return (address) => networks.length > 0 && list.check(address.replace(/%.*/, ''), familyOf(address));
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return address.includes(':') ? 'ipv6' : 'ipv4';
}
