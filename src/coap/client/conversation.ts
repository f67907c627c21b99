import { randomBytes } from 'node:crypto';
import { isIPv6 } from 'node:net';
import { getOrAdd } from '../../base/collections.js';
import { BridgeError } from '../../base/error.js';
import { type Arrival, Endpoint } from '../datagram/endpoint.js';
import { type Address, type CoapMessage, formatAddress, isChallenge, withEchoOf } from '../message.js';
import type { CoapTiming } from '../settings.js';

export interface CoapReply extends CoapMessage {
  /** Where the response came from, which need not be where the request went. */
  readonly peer: Address;
}

/** The messages under one token: all that block-wise transfer and Observe know of the wire. */
export interface Conversation {
  /**
   * Sends one confirmable request and waits for one response, or until `signal` aborts with the error to throw. A 4.01
   * with an Echo value is answered, once.
   */
  ask(request: CoapMessage, signal: AbortSignal): Promise<CoapReply>;
  /** Forgets the token, so that later responses are rejected. */
  end(): void;
}

type Listener = (reply: CoapReply) => void;

const TOKEN_BYTES = 8;

/** Matches responses to requests by a random token (RFC 7252, 5.3), over one socket for each address family. */
export class Conversations {
  readonly #endpoints = new Map<string, Promise<Endpoint>>();
  readonly #listeners = new Map<string, Listener>();

  constructor(private readonly timing: CoapTiming) {}

  /** `onUnasked` gets the responses that come while no request waits. */
  begin(server: Address, onUnasked?: Listener): Conversation {
    const token = randomBytes(TOKEN_BYTES).toString('hex');
    let peer = server;
    let waiting: Listener | undefined;
    this.#listeners.set(token, (reply) => {
      // IoTivity-lite answers from its unicast port, and keeps quiet about errors on any other.
      if (reply.peer.address === server.address) peer = reply.peer;
      const listener = waiting ?? onUnasked;
      waiting = undefined;
      listener?.(reply);
    });
    const askOnce: Conversation['ask'] = async (request, signal) => {
      signal.throwIfAborted();
      const endpoint = await this.#endpointFor(peer);
      signal.throwIfAborted();
      const transmission = endpoint.sendReliably(peer, token, request);
      return new Promise((resolve, reject) => {
        const finish = (outcome: CoapReply | Error): void => {
          if (waiting === finish) waiting = undefined;
          signal.removeEventListener('abort', abort);
          transmission.withdraw();
          if ('payload' in outcome) resolve(outcome);
          else reject(outcome);
        };
        const abort = (): void => finish(signal.reason as Error);
        waiting = finish;
        signal.addEventListener('abort', abort);
        void transmission.delivery.then((delivery) => {
          const who = formatAddress(peer);
          if (delivery === 'reset') finish(new BridgeError('upstream', `${who} rejected the request with a reset`));
          if (delivery === 'unanswered') finish(new BridgeError('timeout', `${who} does not answer`));
        });
      });
    };
    const ask: Conversation['ask'] = async (request, signal) => {
      const reply = await askOnce(request, signal);
      return isChallenge(reply) ? askOnce(withEchoOf(reply, request), signal) : reply;
    };
    return { ask, end: () => this.#listeners.delete(token) };
  }

  async close(): Promise<void> {
    const endpoints = [...this.#endpoints.values()];
    this.#endpoints.clear();
    await Promise.allSettled(endpoints.map(async (endpoint) => (await endpoint).close()));
  }

  #endpointFor(peer: Address): Promise<Endpoint> {
    const address = isIPv6(peer.address) ? '::' : '0.0.0.0';
    return getOrAdd(this.#endpoints, address, async () => {
      const receive = (arrival: Arrival): void => this.#receive(arrival);
      const endpoint = new Endpoint({ timing: this.timing, receive, roamingPeers: true });
      try {
        // An idle client does not keep the process alive. A request or an observation does, by its timer.
        (await endpoint.bind({ address, port: 0 })).udp.unref();
      } catch (cause) {
        this.#endpoints.delete(address);
        throw new BridgeError('upstream', `no socket can be opened to reach ${formatAddress(peer)}`, { cause });
      }
      return endpoint;
    });
  }

  #receive(arrival: Arrival): void {
    const { token, message } = arrival.packet;
    const listener = /^[245]/.test(message.code) ? this.#listeners.get(token) : undefined;
    if (listener) {
      arrival.acknowledge();
      listener({ ...message, peer: arrival.peer });
    } else arrival.reject();
  }
}
