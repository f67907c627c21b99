import { DEFAULT_LIMITS, type Limits } from '../../base/limits.js';
import type { Receiver } from '../datagram/channel.js';
import { type Arrival, Endpoint } from '../datagram/endpoint.js';
import { decodeHeader } from '../datagram/packet.js';
import { resolveHost } from '../datagram/resolve.js';
import { ServerPort } from '../datagram/server-port.js';
import { loadDtls } from '../dtls/load.js';
import type { DtlsServer } from '../dtls/server.js';
import type { DtlsServerSettings } from '../dtls/settings.js';
import { ExpiringMap } from '../expiring-map.js';
import { type Address, isSafe } from '../message.js';
import { inNetworks } from '../networks.js';
import { type CoapTiming, DEFAULT_TIMING, withDefaults } from '../settings.js';
import { AddressGuard } from './address-guard.js';
import { Dispatcher } from './dispatcher.js';
import { EchoValues } from './echo.js';
import { DatagramExchange, type Exchange } from './exchange.js';
import type { CoapHandler, Context, Refusal } from './handler.js';
import { joinGroups, type MulticastOptions } from './multicast.js';
import { type OscoreOptions, Protection } from './protection.js';
import { StockExchange } from './stock-exchange.js';
import type { StockRequest, StockResponse } from './stock-types.js';
import { pause } from './transfers.js';

export interface CoapServerOptions {
  /** Critical options, beyond CoAP's own, that the handler understands. None may be repeated. */
  readonly knownOptions?: readonly number[];
  /** Verifies and protects the requests that use OSCORE. Plain ones still reach the handler, with no `identity`. */
  readonly oscore?: OscoreOptions;
  /** Makes an address prove itself with Echo before it may change, observe or draw much. For use beyond loopback. */
  readonly verifyAddresses?: boolean | { readonly except: readonly string[] };
  readonly limits?: Partial<Limits>;
  readonly timing?: Partial<CoapTiming>;
  /** Hears of each unexpected error. The client gets a bare 5.00. */
  readonly onError?: (error: unknown) => void;
  /** Hears of each client that is turned away before the handler is asked. */
  readonly onRefusal?: (refusal: Refusal) => void;
}

const STOCK_WRITES = { entries: 50_000, bytes: 8 * 2 ** 20 };

/**
 * A CoAP server. Its plain and its DTLS port share one handler and one set of limits.
 *
 * @example
 * const server = new CoapServer(async ({ payload }) => ({ code: '2.05', options: [], payload }));
 * const { port } = await server.listen('127.0.0.1', 0);
 */
export class CoapServer {
  readonly #context: Context;
  readonly #endpoint: Endpoint;
  readonly #dispatcher: Dispatcher;
  readonly #echoes: EchoValues;
  #protection: Protection | undefined;
  #dtls: DtlsServer | undefined;
  readonly #guard: AddressGuard | undefined;
  /** The `coap` package's server hands on a duplicate unless it has piggybacked the response. */
  readonly #stockWrites: ExpiringMap<number>;
  /** The sockets, and the DTLS sessions over them. */
  readonly #opened: { close(): Promise<void> | void }[] = [];
  readonly #onRefusal: (refusal: Refusal) => void;

  constructor(handler: CoapHandler, options: CoapServerOptions = {}) {
    const { knownOptions = [], verifyAddresses, onError = () => undefined } = options;
    const timing = withDefaults(DEFAULT_TIMING, options.timing);
    this.#context = { limits: withDefaults(DEFAULT_LIMITS, options.limits), timing, onError };
    this.#onRefusal = options.onRefusal ?? (() => undefined);
    this.#endpoint = new Endpoint({ timing, receive: (arrival) => this.#receive(arrival) });
    const echoes = (this.#echoes = new EchoValues(timing.echoLifetimeMs));
    this.#protection = options.oscore && new Protection(options.oscore, echoes, this.#context);
    const isExempt = inNetworks(typeof verifyAddresses === 'object' ? verifyAddresses.except : []);
    this.#guard = verifyAddresses ? new AddressGuard(echoes, timing, isExempt, this.#onRefusal) : undefined;
    this.#stockWrites = new ExpiringMap(STOCK_WRITES, timing.exchangeLifetimeMs);
    const observerPercent = verifyAddresses ? this.#context.limits.coapPeerPercent : 100;
    this.#dispatcher = new Dispatcher({ ...this.#context, handler, knownOptions, observerPercent });
  }

  get observers(): number {
    return this.#dispatcher.observers.size;
  }

  /** `::` serves IPv4 too, and port 0 takes a free port. It fails as `dgram` does, such as with EADDRINUSE. */
  async listen(host: string, port: number, multicast: MulticastOptions = { groups: [] }): Promise<Address> {
    const address = await resolveHost(host);
    const { groups, port: groupPort = port } = multicast;
    const joinsGroups = groups.length > 0 && groupPort === port;
    const bound = await ServerPort.open({ address, port }, (datagram, channel) => {
      // What reaches a wildcard socket was not sent to a known address of the host, so it may have gone to a group.
      const isMulticast = joinsGroups && channel.local.address === undefined && decodeHeader(datagram)?.type === 'NON';
      this.#endpoint.receive(datagram, channel, isMulticast);
    });
    try {
      const receive: Receiver = (datagram, channel) => this.#endpoint.receive(datagram, channel, true);
      this.#opened.push(bound, ...(await joinGroups(bound.main, multicast, receive)));
    } catch (error) {
      await bound.close();
      throw error;
    }
    return { address, port: bound.main.local.port };
  }

  /** Like `listen`, for `coaps://`. */
  async listenForDtls(host: string, port: number, settings: DtlsServerSettings): Promise<Address> {
    const [address, { DtlsServer }] = await Promise.all([resolveHost(host), loadDtls()]);
    const dtls = new DtlsServer(settings, {
      timing: this.#context.timing,
      receive: (datagram, channel) => this.#endpoint.receive(datagram, channel, false),
      onFailure: (peer, reason) => this.#onRefusal({ peer, reason }),
    });
    try {
      const bound = await ServerPort.open({ address, port }, (datagram, channel) => dtls.receive(datagram, channel));
      this.#opened.push(bound, (this.#dtls = dtls));
      return { address, port: bound.main.local.port };
    } catch (error) {
      dtls.close();
      throw error;
    }
  }

  /** Checks new keys. The result puts them into effect, and ends the sessions and observations of those that are gone. */
  prepareKeys(oscore: OscoreOptions | undefined, dtls: DtlsServerSettings): () => void {
    const protection = oscore && new Protection(oscore, this.#echoes, this.#context, this.#protection);
    const renewDtls = this.#dtls?.prepare(dtls);
    return () => {
      this.#protection?.handOver(protection);
      this.#protection = protection;
      renewDtls?.();
    };
  }

  /** Answers a request of a server of the `coap` package. Who may reach that is its owner's concern. */
  answer(request: StockRequest, response: StockResponse, next?: () => void): void {
    const exchange = new StockExchange(request, response, next);
    if (!isSafe(request.code)) {
      if (this.#stockWrites.get(exchange.id)) return;
      this.#stockWrites.set(exchange.id, 1);
    }
    this.#dispatcher.dispatch(exchange).catch(this.#context.onError);
  }

  /** Ends the observations, gives requests in flight up to `waitMs` while new ones get 5.03, and frees the port. */
  async close(waitMs = 0): Promise<void> {
    const deadline = performance.now() + waitMs;
    this.#dispatcher.drain();
    while (this.#dispatcher.isBusy && performance.now() < deadline) await pause();
    this.#endpoint.close();
    // In reverse, so that a DTLS session can say goodbye through its socket.
    for (const each of this.#opened.splice(0).reverse()) await each.close();
    this.#dispatcher.clear();
    this.#guard?.clear();
    this.#stockWrites.clear();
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
