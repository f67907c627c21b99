import { randomBytes } from 'node:crypto';
import { BridgeError, isKind } from '../../base/error.js';
import type { Connector, Receiver, Server } from '../datagram/channel.js';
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

/** What a conversation hears while no request waits. */
export interface Bystander {
  unasked(reply: CoapReply): void;
  /** The DTLS session of its latest request has ended, and with it what the server knew of the token. */
  disconnected(): void;
}

/** Matches responses to requests by a random token (RFC 7252, 5.3). */
export class Conversations<C extends Connector = Connector> {
  readonly connector: C;
  readonly #endpoint: Endpoint;
  readonly #listeners = new Map<string, Listener>();

  constructor(timing: CoapTiming, connect: (receive: Receiver) => C) {
    this.#endpoint = new Endpoint({ timing, receive: (arrival) => this.#receive(arrival), roamingPeers: true });
    this.connector = connect((datagram, channel) => this.#endpoint.receive(datagram, channel, false));
  }

  begin(server: Server, bystander?: Bystander): Conversation {
    const token = randomBytes(TOKEN_BYTES).toString('hex');
    let peer = server;
    let waiting: ((outcome: CoapReply | Error) => void) | undefined;
    let closed: AbortSignal | undefined;
    const onClosed = (): void => (waiting ? waiting(closed?.reason as Error) : bystander?.disconnected());
    this.#listeners.set(token, (reply) => {
      // IoTivity-lite answers from its unicast port, and keeps quiet about errors on any other.
      if (reply.peer.address === server.address) peer = { ...server, port: reply.peer.port };
      if (waiting) waiting(reply);
      else bystander?.unasked(reply);
    });
    const askOnce: Conversation['ask'] = async (request, signal) => {
      signal.throwIfAborted();
      const channel = await this.connector.channelTo(peer, signal);
      signal.throwIfAborted();
      closed?.removeEventListener('abort', onClosed);
      closed = channel.closed;
      closed?.throwIfAborted();
      closed?.addEventListener('abort', onClosed);
      const sentAt = performance.now();
      const transmission = this.#endpoint.sendReliably(channel, token, request);
      return new Promise((resolve, reject) => {
        const finish = (outcome: CoapReply | Error): void => {
          if (waiting === finish) waiting = undefined;
          signal.removeEventListener('abort', abort);
          transmission.withdraw();
          if ('payload' in outcome) resolve(outcome);
          else reject(outcome);
          if (isKind(outcome, 'timeout')) this.connector.noteSilence?.(channel, sentAt);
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
    return {
      ask: async (request, signal) => {
        const reply = await askOnce(request, signal);
        return isChallenge(reply) ? askOnce(withEchoOf(reply, request), signal) : reply;
      },
      end: () => {
        closed?.removeEventListener('abort', onClosed);
        this.#listeners.delete(token);
      },
    };
  }

  async close(): Promise<void> {
    this.#endpoint.close();
    await this.connector.close();
  }

  #receive(arrival: Arrival): void {
    const { token, message } = arrival.packet;
    const listener = /^[245]/.test(message.code) ? this.#listeners.get(token) : undefined;
    if (listener) {
      arrival.acknowledge();
      listener({ ...message, peer: arrival.channel.peer });
    } else arrival.reject();
  }
}
