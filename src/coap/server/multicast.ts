import { isIP, isIPv6 } from 'node:net';
import { networkInterfaces } from 'node:os';
import { BridgeError, quote } from '../../base/error.js';
import type { Receiver } from '../datagram/channel.js';
import { isWildcard, UdpSocket } from '../datagram/socket.js';

export interface MulticastOptions {
  /** Group addresses. They are joined on the interface of the server's address, or on all for a wildcard. */
  readonly groups: readonly string[];
  /** The groups' port, by default the server's own. */
  readonly port?: number;
}

/**
 * Joins the groups, and returns the sockets opened for them. Each is bound to its group's address, so it receives
 * nothing else, and shares the port with the host's other members.
 */
export async function joinGroups(main: UdpSocket, options: MulticastOptions, receive: Receiver): Promise<UdpSocket[]> {
  const local = main.udp.address();
  const port = options.port ?? local.port;
  const opened: UdpSocket[] = [];
  // A response leaves from the server's own port, where the client is to send its next request.
  const relay: Receiver = (datagram, { peer }) => receive(datagram, main.channelTo(peer));
  try {
    for (const group of options.groups) {
      for (const { name, address } of interfacesFor(group, local.address)) {
        let socket = main;
        if (!isWildcard(local.address) || port !== local.port) {
          socket = await UdpSocket.open({ address: isIPv6(group) ? `${group}%${name}` : group, port }, relay, true);
          opened.push(socket);
        }
        socket.udp.addMembership(group, isIPv6(group) ? `::%${name}` : address);
      }
    }
  } catch (error) {
    await Promise.all(opened.map((socket) => socket.close()));
    throw error;
  }
  return opened;
}

/** The interfaces on which a server at `host` can answer the members of `group`. */
function interfacesFor(group: string, host: string): { name: string; address: string }[] {
  const family = isIP(group);
  const isServed = (address: string): boolean =>
    host === '::' || (host === '0.0.0.0' && family === 4) || address === host.split('%')[0];
  const found = Object.entries(networkInterfaces()).flatMap(([name, addresses = []]) => {
    const match = addresses.find(({ address }) => isIP(address) === family && isServed(address));
    return match ? [{ name, address: match.address }] : [];
  });
  if (found.length > 0) return found;
  throw new BridgeError('invalid', `a server on ${host} cannot join the multicast group ${quote(group)}`);
}
