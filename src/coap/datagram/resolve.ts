import { lookup } from 'node:dns/promises';
import { isIP, SocketAddress } from 'node:net';

/**
 * The address for a host name or a literal, which may be in brackets, spelt as a socket reports it. IPv4 is preferred:
 * UDP gives no sign that the other family should be tried, and server and client must agree on `localhost`.
 */
export async function resolveHost(host: string): Promise<string> {
  const bare = host.replace(/^\[(.*)\]$/, '$1');
  if (isIP(bare) === 4 || (isIP(bare) === 6 && bare.includes('%'))) return bare;
  if (isIP(bare) === 6) return new SocketAddress({ address: bare, family: 'ipv6' }).address;
  const found = await lookup(bare, { all: true });
  return (found.find(({ family }) => family === 4) ?? found[0])?.address ?? bare;
}
