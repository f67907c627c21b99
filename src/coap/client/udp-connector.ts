import { isIPv6 } from 'node:net';
import { getOrAdd } from '../../base/collections.js';
import { BridgeError } from '../../base/error.js';
import type { Channel, Connector, Receiver } from '../datagram/channel.js';
import { UdpSocket } from '../datagram/socket.js';
import { type Address, formatAddress } from '../message.js';

/** Plain channels, over one socket for each address family. */
export class UdpConnector implements Connector {
  readonly #sockets = new Map<string, Promise<UdpSocket>>();

  constructor(private readonly receive: Receiver) {}

  async channelTo(server: Address): Promise<Channel> {
    const address = isIPv6(server.address) ? '::' : '0.0.0.0';
    try {
      return (await getOrAdd(this.#sockets, address, () => this.#open(address))).channelTo(server);
    } catch (cause) {
      this.#sockets.delete(address);
      throw new BridgeError('upstream', `no socket can be opened to reach ${formatAddress(server)}`, { cause });
    }
  }

  async close(): Promise<void> {
    const sockets = [...this.#sockets.values()];
    this.#sockets.clear();
    await Promise.allSettled(sockets.map(async (socket) => (await socket).close()));
  }

  async #open(address: string): Promise<UdpSocket> {
    const socket = await UdpSocket.open({ address, port: 0 }, this.receive);
    // An idle client does not keep the process alive. A request or an observation does, by its timer.
    socket.udp.unref();
    return socket;
  }
}
