import { createSocket } from 'node:dgram';
import { once } from 'node:events';

const HOST = '127.0.0.1';
const isError = (datagram) => datagram[1] >> 5 >= 4;
const tokenOf = (datagram) => datagram.toString('hex', 4, 4 + (datagram[0] & 15));

/**
 * IoTivity-lite's two ports, in front of a CoAP server. It hears requests on both, answers from the unicast one, and
 * keeps quiet about errors in those that came to the discovery port. A port that it has left stays bound and deaf, so
 * that no other test's server can come to own it.
 */
export class DevicePorts {
  #sockets = [];
  #discovery;
  #unicast;
  #serverPort;
  /** For each client, the socket that stands for it towards the server. */
  #agents = new Map();
  #quietTokens = new Set();

  get discovery() {
    return this.#discovery.address().port;
  }

  get unicast() {
    return this.#unicast.address().port;
  }

  async open(serverPort, samePort) {
    this.#discovery ??= await this.#listen();
    if (!samePort) this.#unicast = await this.#listen();
    this.#serverPort = serverPort;
  }

  silence() {
    this.#serverPort = undefined;
  }

  close() {
    for (const socket of this.#sockets.splice(0)) socket.close();
  }

  #bind(receive) {
    const socket = createSocket('udp4', receive).bind(0, HOST);
    this.#sockets.push(socket);
    return socket;
  }

  async #listen() {
    const socket = this.#bind((datagram, client) => {
      if (!this.#serverPort || (socket !== this.#discovery && socket !== this.#unicast)) return;
      if (socket === this.#discovery) this.#quietTokens.add(tokenOf(datagram));
      this.#agentOf(client).send(datagram, this.#serverPort, HOST);
    });
    await once(socket, 'listening');
    return socket;
  }

  #agentOf({ port }) {
    const passBack = (datagram, server) => {
      const isQuiet = isError(datagram) && this.#quietTokens.has(tokenOf(datagram));
      if (server.port === this.#serverPort && !isQuiet) this.#unicast.send(datagram, port, HOST);
    };
    if (!this.#agents.has(port)) this.#agents.set(port, this.#bind(passBack));
    return this.#agents.get(port);
  }
}
