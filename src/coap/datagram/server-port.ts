import { networkInterfaces } from 'node:os';
import type { Address } from '../message.js';
import type { Receiver } from './channel.js';
import { isWildcard, UdpSocket } from './socket.js';

const SCAN_INTERVAL_MS = 1000;

/**
 * A server's port. A client takes a response only from the address that it asked (RFC 7252, 5.3.2), and Node does not
 * tell a wildcard socket which that was. So each address of the host has a socket of its own beside the wildcard one,
 * which is left with multicast and with addresses that are new.
 */
export class ServerPort {
  readonly #byAddress = new Map<string, Promise<UdpSocket | undefined>>();
  #scannedAt = 0;
  #isClosed = false;

  private constructor(
    /** The socket on the address that was asked for. */
    readonly main: UdpSocket,
    private readonly receive: Receiver,
  ) {}

  /** It fails as `dgram` does, such as with EADDRINUSE. */
  static async open(local: Address, receive: Receiver): Promise<ServerPort> {
    const exclusive = await UdpSocket.open(local, receive);
    if (!isWildcard(local.address)) return new ServerPort(exclusive, receive);
    // Sockets that share a port are not told that another server holds it, so the first one was there to find out.
    await exclusive.close();
    let port: ServerPort | undefined = undefined;
    const receiveStray: Receiver = (datagram, channel) => {
      // The client of a new address is answered from it when it retransmits.
      if (port && performance.now() > port.#scannedAt + SCAN_INTERVAL_MS) void port.#scan();
      receive(datagram, channel);
    };
    port = new ServerPort(await UdpSocket.open({ ...local, port: exclusive.local.port }, receiveStray, true), receive);
    await port.#scan();
    return port;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all([this.main.close(), ...[...this.#byAddress.keys()].map((address) => this.#drop(address))]);
  }

  async #scan(): Promise<void> {
    if (this.#isClosed) return;
    this.#scannedAt = performance.now();
    const addresses = hostAddresses(this.main.address);
    const gone = [...this.#byAddress.keys()].filter((address) => !addresses.has(address));
    const added = [...addresses].filter((address) => !this.#byAddress.has(address));
    await Promise.all([...gone.map((address) => this.#drop(address)), ...added.map((address) => this.#add(address))]);
  }

  #add(address: string): Promise<unknown> {
    const opening = UdpSocket.open({ address, port: this.main.local.port }, this.receive, true).catch(() => {
      // An IPv6 address cannot be bound while it is tentative. The wildcard socket serves it until a later scan.
      this.#byAddress.delete(address);
      return undefined;
    });
    this.#byAddress.set(address, opening);
    return opening;
  }

  async #drop(address: string): Promise<void> {
    const opening = this.#byAddress.get(address);
    this.#byAddress.delete(address);
    await (await opening)?.close();
  }
}

/** The addresses that `wildcard` stands for, or none in a sandbox that refuses to list them. */
function hostAddresses(wildcard: string): Set<string> {
  try {
    return new Set(
      Object.entries(networkInterfaces()).flatMap(([name, addresses = []]) =>
        addresses
          .filter(({ family }) => family === 'IPv4' || wildcard === '::')
          .map(({ address, scopeid }) => (scopeid ? `${address}%${name}` : address)),
      ),
    );
  } catch {
    return new Set();
  }
}
