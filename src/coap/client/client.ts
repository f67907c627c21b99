import { randomBytes } from 'node:crypto';
import { BridgeError, quote } from '../../base/error.js';
import { limitOf, type LimitOptions, overLimit } from '../../base/limits.js';
import { operationKey } from '../block.js';
import type { Server } from '../datagram/channel.js';
import { resolveHost } from '../datagram/resolve.js';
import type { DtlsClientSettings, DtlsSession } from '../dtls/settings.js';
import { type CoapMessage, formatAddress, METHOD, NO_BYTES, withOptions } from '../message.js';
import { type CoapOption, getOption, OPTION } from '../options.js';
import { type CoapTiming, DEFAULT_DTLS_PORT, DEFAULT_PORT, DEFAULT_TIMING, withDefaults } from '../settings.js';
import { askWithin, download, isOneBlock, upload } from './blocks.js';
import { type CoapReply, Conversations } from './conversation.js';
import { DtlsConnector } from './dtls-connector.js';
import { type CoapNotification, Observation } from './observation.js';
import { abortable, type Deadline, Scopes } from './scopes.js';
import { UdpConnector } from './udp-connector.js';

/** Of the limits, `upstreamTimeoutMs` and `upstreamBodyBytes` apply. */
export interface CoapClientOptions extends LimitOptions {
  readonly timing?: Partial<CoapTiming>;
  /**
   * Sends every request over DTLS, by default to port 5684, in one session for each server. A function gives the
   * settings for the next handshake.
   */
  readonly dtls?: DtlsClientSettings | (() => DtlsClientSettings);
}

export interface CoapClientRequest {
  readonly host: string;
  readonly port?: number;
  /** One of `METHOD`, by default GET. */
  readonly method?: string;
  readonly options?: readonly CoapOption[];
  readonly payload?: Buffer;
  /**
   * For the whole response. When observing, for each registration and for the blocks of each notification. Without
   * it, `limits.upstreamTimeoutMs` applies to each block, so that a slow link can finish a long transfer.
   */
  readonly timeoutMs?: number;
  /** Makes a request throw the signal's reason, and an observation end. */
  readonly signal?: AbortSignal;
}

const REQUEST_TAG_BYTES = 4;

/**
 * A CoAP client. An error response is returned like any other, with all its options: it is for the caller to know the
 * critical ones. Silence throws a `timeout`, and a reset or nonsense an `upstream` error.
 */
export class CoapClient {
  readonly #timing: CoapTiming;
  readonly #conversations: Conversations<UdpConnector | DtlsConnector>;
  readonly #defaultPort: number;
  readonly #scopes = new Scopes();
  readonly #observations = new Set<Observation>();
  /** The end of the queue for each operation key. */
  readonly #turns = new Map<string, Promise<unknown>>();

  constructor(private readonly options: CoapClientOptions = {}) {
    this.#timing = withDefaults(DEFAULT_TIMING, options.timing);
    const { dtls } = options;
    this.#defaultPort = dtls ? DEFAULT_DTLS_PORT : DEFAULT_PORT;
    this.#conversations = new Conversations(this.#timing, (receive) =>
      dtls
        ? new DtlsConnector(typeof dtls === 'function' ? dtls : () => dtls, this.#timing, receive)
        : new UdpConnector(receive),
    );
  }

  request(request: CoapClientRequest): Promise<CoapReply> {
    return this.#timed(request, async (deadline) => {
      return this.#transfer(await this.#locate(request, deadline.signal), messageOf(request), deadline);
    });
  }

  /**
   * The current state, then each change. A slow reader gets the latest. Leaving the loop or aborting cancels the
   * observation, and it throws once the server no longer answers.
   */
  async *observe(request: CoapClientRequest): AsyncGenerator<CoapNotification, void> {
    const scope = this.#scopes.open(request.signal);
    const scoped = { ...request, signal: scope.signal };
    let observation: Observation | undefined;
    try {
      const server = await this.#timed(scoped, ({ signal }) => this.#locate(request, signal));
      const message = messageOf(request);
      observation = new Observation({
        request: message,
        timing: this.#timing,
        signal: scope.signal,
        begin: (bystander) => this.#conversations.begin(server, bystander),
        timed: (work) => this.#timed(scoped, work),
        complete: (head, isAwaited) => {
          const peer = head.peer.address === server.address ? { ...server, port: head.peer.port } : server;
          // Nobody is waiting for a later notification, so its blocks get all the retransmissions that CoAP allows.
          const leastMs = isAwaited ? 0 : this.#timing.transferLifetimeMs;
          return this.#timed(scoped, (deadline) => this.#transfer(peer, message, deadline, head), leastMs);
        },
      });
      this.#observations.add(observation);
      // The reader may not be waiting for an item when the signal aborts.
      scope.signal.addEventListener('abort', () => void this.#cancel(observation));
      yield* observation.notifications();
    } catch (error) {
      if (!scope.signal.aborted) throw error;
    } finally {
      scope.end();
      await this.#cancel(observation);
    }
  }

  /** The DTLS session with a server, which is made if there is none. Requests use it until it is `closed`. */
  session(server: Pick<CoapClientRequest, 'host' | 'port' | 'timeoutMs' | 'signal'>): Promise<DtlsSession> {
    return this.#timed(server, async ({ signal }) => {
      const { connector } = this.#conversations;
      if (!(connector instanceof DtlsConnector)) throw new BridgeError('invalid', 'this client does not use DTLS');
      return (await connector.channelTo(await this.#locate(server, signal), signal)).session;
    });
  }

  /** Fails the requests under way and ends the observations. */
  async close(): Promise<void> {
    this.#scopes.close(new BridgeError('upstream', 'the CoAP client is closed'));
    await Promise.all([...this.#observations].map((observation) => this.#cancel(observation)));
    await this.#conversations.close();
  }

  async #cancel(observation: Observation | undefined): Promise<void> {
    if (!observation) return;
    await observation.cancel();
    this.#observations.delete(observation);
  }

  async #timed<T>(request: CoapClientRequest, work: (deadline: Deadline) => Promise<T>, leastMs = 0): Promise<T> {
    const {
      host,
      port = this.#defaultPort,
      timeoutMs = Math.max(limitOf(this.options, 'upstreamTimeoutMs'), leastMs),
    } = request;
    const scope = this.#scopes.open(request.signal);
    const timer = setTimeout(() => {
      scope.abort(overLimit(`the wait for ${quote(host)} on port ${port}`, 'upstreamTimeoutMs', timeoutMs));
    }, timeoutMs);
    try {
      scope.signal.throwIfAborted();
      return await work({ signal: scope.signal, progress: () => request.timeoutMs ?? timer.refresh() });
    } finally {
      clearTimeout(timer);
      scope.end();
    }
  }

  async #locate({ host, port = this.#defaultPort }: CoapClientRequest, signal: AbortSignal): Promise<Server> {
    if (!Number.isInteger(port) || port < 1 || port > 65_535) throw new BridgeError('invalid', `${port} is not a port`);
    const resolving = resolveHost(host).catch((cause: unknown) => {
      throw new BridgeError('upstream', `the host ${quote(host)} cannot be resolved`, { cause });
    });
    return { host, address: await abortable(resolving, signal), port };
  }

  /** One operation, or the rest of the one that `head` began. Those that a server could mix up take turns. */
  async #transfer(server: Server, request: CoapMessage, deadline: Deadline, head?: CoapReply): Promise<CoapReply> {
    const key = operationKey(formatAddress(server), request);
    const before = this.#turns.get(key);
    const run = async (): Promise<CoapReply> => {
      if (before && (!head || getOption(head, OPTION.block2))) await abortable(before, deadline.signal);
      const conversation = this.#conversations.begin(server);
      const ask = askWithin(conversation, deadline);
      try {
        const first = head ?? (await upload(ask, request));
        return await download(ask, request, first, limitOf(this.options, 'upstreamBodyBytes'));
      } finally {
        conversation.end();
      }
    };
    const reply = run();
    const turn = Promise.allSettled([before, reply]).then(() => {
      if (this.#turns.get(key) === turn) this.#turns.delete(key);
    });
    this.#turns.set(key, turn);
    return reply;
  }
}

/** A large body gets a Request-Tag, so that its blocks cannot join those of an abandoned one (RFC 9175, 3.4). */
function messageOf({ method = METHOD.GET, options = [], payload = NO_BYTES }: CoapClientRequest): CoapMessage {
  const message = { code: method, options, payload };
  if (isOneBlock(message)) return message;
  return withOptions(message, { number: OPTION.requestTag, value: randomBytes(REQUEST_TAG_BYTES) });
}
