import { createSocket, type Socket } from 'node:dgram';
import { isIPv4, isIPv6 } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { type Address, formatAddress } from '../message.js';
import type { Channel, LocalAddress, Receiver } from './channel.js';

const IPV4_MAPPED = '::ffff:';
/** Room for the burst of acknowledgements that follows a notification to many observers. */
const RECEIVE_BUFFER_BYTES = 2 ** 21;

export function isWildcard(address: string): boolean {
  return address === '::' || address === '0.0.0.0';
}

/** A bound UDP socket, whose peers are channels. On `::` it serves IPv4 too, and gives such peers their own address. */
export class UdpSocket {
  readonly local: LocalAddress;
  readonly #isIPv6: boolean;
  #isOpen = true;

  private constructor(
    readonly udp: Socket,
    /** As it was given, with its zone. */
    readonly address: string,
    receive: Receiver,
  ) {
    const { port } = udp.address();
    this.local = isWildcard(address) ? { port } : { address, port };
    this.#isIPv6 = isIPv6(address);
    udp.on('message', (datagram, from) => {
      // Port 0 cannot be answered.
      if (from.port !== 0) receive(datagram, this.channelTo(peerOf(from)));
    });
  }

  /** It fails as `dgram` does, such as with EADDRINUSE. Only `shared` sockets can hold one port together. */
  static async open({ address, port }: Address, receive: Receiver, shared = false): Promise<UdpSocket> {
    const udp = createSocket({ type: isIPv6(address) ? 'udp6' : 'udp4', reuseAddr: shared });
    try {
      await new Promise<void>((resolve, reject) => {
        // The listener stays: a later socket error is a lost datagram, which retransmission deals with.
        udp.on('error', reject).bind(port, address, resolve);
      });
      udp.setRecvBufferSize(RECEIVE_BUFFER_BYTES);
    } catch (error) {
      udp.close();
      throw error;
    }
    return new UdpSocket(udp, address, receive);
  }

  channelTo(peer: Address): Channel {
    const address = this.#isIPv6 && !peer.address.includes(':') ? IPV4_MAPPED + peer.address : peer.address;
    return {
      id: formatAddress(peer),
      peer,
      local: this.local,
      send: (datagram) => {
        if (this.#isOpen) this.udp.send(datagram, peer.port, address);
      },
    };
  }

  /** Closes once the datagrams just sent have left. */
  async close(): Promise<void> {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    await setImmediate();
    await new Promise<void>((resolve) => this.udp.close(resolve));
  }
}

/** A datagram's source, with an IPv4 address where a dual-stack socket has mapped one. */
export function peerOf({ address, port }: Address): Address {
  const isMapped = address.startsWith(IPV4_MAPPED) && isIPv4(address.slice(IPV4_MAPPED.length));
  return { address: isMapped ? address.slice(IPV4_MAPPED.length) : address, port };
}
