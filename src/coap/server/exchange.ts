import { setTimeout as sleep } from 'node:timers/promises';
import type { Arrival, Endpoint } from '../datagram/endpoint.js';
import { type Address, type CoapMessage, formatAddress, isSuccess } from '../message.js';
import type { CoapTiming } from '../settings.js';

/** One request datagram and the ways to answer it: all that block-wise transfer and Observe know of the wire. */
export interface Exchange {
  readonly message: CoapMessage;
  readonly peer: Address;
  /** Whose transfers and observations this request may continue. */
  readonly identity: string;
  readonly token: string;
  readonly confirmable: boolean;
  readonly multicast: boolean;
  /** Ends the request, with a response or without. False if the peer rejected it or never confirmed it. */
  respond(response: CoapMessage | undefined, options?: { confirm: boolean }): Promise<boolean>;
  /** Says that the response will take a while. Until then a client may hold back its other requests (NSTART). */
  defer(): void;
  reject(): void;
  /** A further, confirmable response, retransmitted until `signal` aborts. True if the peer confirmed it. */
  notify(response: CoapMessage, signal?: AbortSignal): Promise<boolean>;
  /** A further response, sent once. */
  notifyOnce(response: CoapMessage): void;
}

/** Chooses between a piggybacked, a separate and a non-confirmable response (RFC 7252, 5.2). */
export class DatagramExchange implements Exchange {
  readonly message: CoapMessage;
  readonly peer: Address;
  readonly identity: string;
  readonly token: string;
  readonly confirmable: boolean;
  readonly multicast: boolean;
  /** Set while a response can still be piggybacked. */
  #ackTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly arrival: Arrival,
    private readonly endpoint: Endpoint,
    private readonly timing: CoapTiming,
  ) {
    this.message = arrival.packet.message;
    this.peer = arrival.peer;
    this.identity = formatAddress(arrival.peer);
    this.token = arrival.packet.token;
    this.confirmable = arrival.packet.type === 'CON';
    this.multicast = arrival.multicast;
    if (this.confirmable) this.#ackTimer = setTimeout(() => this.defer(), timing.piggybackMs).unref();
  }

  async respond(response: CoapMessage | undefined, options?: { confirm: boolean }): Promise<boolean> {
    if (this.#ackTimer) this.#acknowledge(response);
    else if (!response) return false;
    else if (this.multicast) {
      // A group hears no errors, and its members do not all answer at once (8.2).
      if (!isSuccess(response.code)) return false;
      await sleep(Math.random() * this.timing.leisureMs);
      this.notifyOnce(response);
    } else if (this.confirmable || options?.confirm) return this.notify(response);
    else this.notifyOnce(response);
    return true;
  }

  defer(): void {
    if (this.#ackTimer) this.#acknowledge();
  }

  reject(): void {
    clearTimeout(this.#ackTimer);
    this.arrival.reject();
  }

  async notify(response: CoapMessage, signal?: AbortSignal): Promise<boolean> {
    if (signal?.aborted) return false;
    const transmission = this.endpoint.sendReliably(this.peer, this.token, response);
    const withdraw = (): void => transmission.withdraw();
    signal?.addEventListener('abort', withdraw);
    const delivery = await transmission.delivery;
    signal?.removeEventListener('abort', withdraw);
    return delivery === 'acknowledged';
  }

  notifyOnce(response: CoapMessage): void {
    this.endpoint.sendOnce(this.peer, this.token, response);
  }

  #acknowledge(response?: CoapMessage): void {
    this.arrival.acknowledge(response);
    clearTimeout(this.#ackTimer);
    this.#ackTimer = undefined;
  }
}
