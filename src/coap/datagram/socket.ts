import type { Socket } from 'node:dgram';
import { isIPv4, isIPv6 } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { Server } from 'coap';
import type { Address } from '../message.js';

const IPV4_MAPPED = '::ffff:';
/** Room for the burst of acknowledgements that follows a notification to many observers. */
const RECEIVE_BUFFER_BYTES = 2 ** 21;

export type Receiver = (datagram: Buffer, peer: Address) => void;

/** The `coap` package's server, with its datagrams handed to a receiver in place of its own request handling. */
export class CoapSocket extends Server {
  private constructor(
    private readonly receive: Receiver,
    reuseAddr: boolean,
  ) {
    super({ reuseAddr });
  }

  /** The package's default lets two servers bind one port in silence. Here that takes `shared`. */
  static async open({ address, port }: Address, receive: Receiver, shared = false): Promise<CoapSocket> {
    const socket = new CoapSocket(receive, shared);
    try {
      await new Promise<void>((resolve, reject) => {
        // The listener stays: a later socket error is a lost datagram, which retransmission deals with.
        socket.on('error', reject).listen(port, address, () => resolve());
      });
      socket.udp.setRecvBufferSize(RECEIVE_BUFFER_BYTES);
    } catch (error) {
      socket.close();
      throw error;
    }
    return socket;
  }

  get udp(): Socket {
    return this._sock as Socket;
  }

  override handleRequest(): Receiver {
    return (datagram, { address, port }) => {
      const mapped = address.startsWith(IPV4_MAPPED) && isIPv4(address.slice(IPV4_MAPPED.length));
      // Port 0 cannot be answered.
      if (port !== 0) this.receive(datagram, { address: mapped ? address.slice(IPV4_MAPPED.length) : address, port });
    };
  }

  send(datagram: Buffer, { address, port }: Address): void {
    if (this._sock === null) return;
    this.udp.send(datagram, port, this._options.type === 'udp6' && !isIPv6(address) ? IPV4_MAPPED + address : address);
  }

  /** Closes once the datagrams just sent have left. */
  async shut(): Promise<void> {
    await setImmediate();
    await new Promise((resolve) => this.close(resolve));
  }
}
