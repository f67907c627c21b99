import { DEFAULT_LIMITS, type Limits } from '../../base/limits.js';
import { type Arrival, Endpoint } from '../datagram/endpoint.js';
import { resolveHost } from '../datagram/resolve.js';
import type { CoapSocket } from '../datagram/socket.js';
import type { Address } from '../message.js';
import { type CoapTiming, DEFAULT_TIMING, withDefaults } from '../settings.js';
import { AddressGuard } from './address-guard.js';
import { Dispatcher } from './dispatcher.js';
import { EchoValues } from './echo.js';
import { DatagramExchange, type Exchange } from './exchange.js';
import type { CoapHandler, CoapRequest, Context } from './handler.js';
import { isWildcard, joinGroups, type MulticastOptions } from './multicast.js';
import { type OscoreOptions, Protection } from './protection.js';
import { pause } from './transfers.js';

export interface CoapServerOptions {
  /** Critical options, beyond CoAP's own, that the handler understands. None may be repeated. */
  readonly knownOptions?: readonly number[];
  readonly multicast?: MulticastOptions;
  /** Verifies and protects the requests that use OSCORE. Plain ones still reach the handler, with no `identity`. */
  readonly oscore?: OscoreOptions;
  /** Makes an address prove itself with Echo before it may change, observe or draw much. For use beyond loopback. */
  readonly verifyAddresses?: boolean;
  readonly limits?: Partial<Limits>;
  readonly timing?: Partial<CoapTiming>;
  /** Hears of each unexpected error. The client gets a bare 5.00. */
  readonly onError?: (error: unknown) => void;
}

/**
 * A CoAP server on one address. It listens once.
 *
 * @example
 * const server = new CoapServer(async ({ payload }) => ({ code: '2.05', options: [], payload }));
 * const { port } = await server.listen('127.0.0.1', 0);
 */
export class CoapServer {
  readonly #context: Context;
  readonly #multicast: MulticastOptions;
  readonly #endpoint: Endpoint;
  readonly #dispatcher: Dispatcher;
  readonly #protection: Protection | undefined;
  readonly #guard: AddressGuard | undefined;
  #groupSockets: CoapSocket[] = [];
  #local: CoapRequest['local'] = { port: 0 };

  constructor(handler: CoapHandler, options: CoapServerOptions = {}) {
    const { knownOptions = [], multicast = { groups: [] }, onError = () => undefined } = options;
    const timing = withDefaults(DEFAULT_TIMING, options.timing);
    this.#context = { limits: withDefaults(DEFAULT_LIMITS, options.limits), timing, onError };
    this.#multicast = multicast;
    this.#endpoint = new Endpoint({ timing, receive: (arrival) => this.#receive(arrival) });
    const echoes = new EchoValues(timing.echoLifetimeMs);
    this.#protection = options.oscore && new Protection(options.oscore, echoes, this.#context);
    this.#guard = options.verifyAddresses ? new AddressGuard(echoes, timing) : undefined;
    const observerPercent = options.verifyAddresses ? this.#context.limits.coapPeerPercent : 100;
    const local = (): CoapRequest['local'] => this.#local;
    this.#dispatcher = new Dispatcher({ ...this.#context, handler, knownOptions, observerPercent, local });
  }

  get observers(): number {
    return this.#dispatcher.observers.size;
  }

  /** `::` serves IPv4 too, and port 0 takes a free port. It fails as `dgram` does, such as with EADDRINUSE. */
  async listen(host: string, port: number): Promise<Address> {
    const address = await resolveHost(host);
    const { groups, port: groupPort = port } = this.#multicast;
    const joinsGroups = groups.length > 0 && isWildcard(address) && groupPort === port;
    const socket = await this.#endpoint.bind({ address, port }, joinsGroups);
    const bound = socket.udp.address();
    this.#local = isWildcard(address) ? { port: bound.port } : { address, port: bound.port };
    try {
      this.#groupSockets = await joinGroups(socket, this.#multicast, (datagram, peer) => {
        this.#endpoint.receive(datagram, peer, true);
      });
    } catch (error) {
      await this.close();
      throw error;
    }
    return { address, port: bound.port };
  }

  /** Ends the observations, gives requests in flight up to `waitMs` while new ones get 5.03, and frees the port. */
  async close(waitMs = 0): Promise<void> {
    const deadline = performance.now() + waitMs;
    this.#dispatcher.drain();
    while (this.#dispatcher.isBusy && performance.now() < deadline) await pause();
    await Promise.all([this.#endpoint.close(), ...this.#groupSockets.splice(0).map((socket) => socket.shut())]);
    this.#dispatcher.clear();
    this.#guard?.clear();
  }

  #receive(arrival: Arrival): void {
    const isRequest = arrival.packet.message.code.startsWith('0.') && arrival.packet.type !== 'ACK';
    if (!isRequest) {
      arrival.reject();
      return;
    }
    const exchange = new DatagramExchange(arrival, this.#endpoint, this.#context.timing);
    this.#serve(exchange).catch(this.#context.onError);
  }

  /** Each layer passes the exchange on, or answers it. */
  async #serve(datagram: Exchange): Promise<void> {
    const opened = this.#protection ? await this.#protection.open(datagram) : datagram;
    const admitted = opened && this.#guard ? await this.#guard.admit(opened) : opened;
    if (admitted) await this.#dispatcher.dispatch(admitted);
  }
}
