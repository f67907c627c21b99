import { setTimeout as sleep } from 'node:timers/promises';
import { type Channel, ownerOf } from '../datagram/channel.js';
import type { Arrival, Delivery, Endpoint } from '../datagram/endpoint.js';
import { type CoapMessage, isChallenge, isSuccess, weightOf } from '../message.js';
import type { CoapTiming } from '../settings.js';

export interface RespondOptions {
  /** Has the peer confirm a response to a non-confirmable request. */
  readonly confirm?: boolean;
  /** The request has changed nothing and its source may be forged, so the response is never retransmitted. */
  readonly untrusted?: boolean;
}

/** One request datagram and the ways to answer it: all that block-wise transfer and Observe know of the wire. */
export interface Exchange {
  readonly message: CoapMessage;
  readonly channel: Channel;
  /** Whose transfers and observations this request may continue. */
  readonly identity: string;
  /** Whose share of the server it draws on. */
  readonly owner: string;
  /** The OSCORE context that it was verified with. */
  readonly contextName?: string;
  /** Aborted when that context is taken away. */
  readonly revoked?: AbortSignal;
  /** The length of the datagram. */
  readonly size: number;
  /** Roughly the memory that keeping it takes. */
  readonly weight: number;
  readonly token: string;
  readonly confirmable: boolean;
  readonly multicast: boolean;
  /** Whether another listener takes the request if there is no response. */
  readonly canPass?: boolean;
  /** What must be sent in place of a whole response, if anything. */
  substitute?(response: CoapMessage): CoapMessage | undefined;
  /** Ends the request, with a response or without. False if the peer rejected it or never confirmed it. */
  respond(response: CoapMessage | undefined, options?: RespondOptions): Promise<boolean>;
  /** Says that the response will take a while. Until then a client may hold back its other requests (NSTART). */
  defer(): void;
  reject(): void;
  /** A further, confirmable response, retransmitted until `signal` aborts. */
  notify(response: CoapMessage, signal?: AbortSignal): Promise<Delivery>;
  /** A further response, sent once. */
  notifyOnce(response: CoapMessage): void;
}

/** `exchange` as a layer above it presents it. */
export function wrap(exchange: Exchange, changes: Partial<Exchange>): Exchange {
  return {
    ...exchange,
    substitute: (response) => exchange.substitute?.(response),
    respond: (response, options) => exchange.respond(response, options),
    defer: () => exchange.defer(),
    reject: () => exchange.reject(),
    notify: (response, signal) => exchange.notify(response, signal),
    notifyOnce: (response) => exchange.notifyOnce(response),
    ...changes,
  };
}

/** What an exchange says of a request as it arrived, before any layer has wrapped it. */
export class ReceivedRequest {
  readonly identity: string;
  readonly owner: string;
  readonly weight: number;

  constructor(
    readonly message: CoapMessage,
    readonly channel: Channel,
    readonly token: string,
    readonly confirmable: boolean,
  ) {
    this.identity = channel.id;
    this.owner = ownerOf(channel);
    this.weight = weightOf(message);
  }
}

/** Chooses between a piggybacked, a separate and a non-confirmable response (RFC 7252, 5.2). */
export class DatagramExchange extends ReceivedRequest implements Exchange {
  readonly size: number;
  readonly multicast: boolean;
  /** Set while a response can still be piggybacked. */
  #ackTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly arrival: Arrival,
    private readonly endpoint: Endpoint,
    private readonly timing: CoapTiming,
  ) {
    const { message, token, type } = arrival.packet;
    super(message, arrival.channel, token, type === 'CON');
    this.size = arrival.size;
    this.multicast = arrival.multicast;
    if (this.confirmable) this.#ackTimer = setTimeout(() => this.defer(), timing.piggybackMs).unref();
  }

  async respond(response: CoapMessage | undefined, options: RespondOptions = {}): Promise<boolean> {
    if (options.untrusted) this.arrival.markHarmless();
    if (this.#ackTimer) this.#acknowledge(response);
    else if (!response) return false;
    else if (this.multicast) {
      // A group hears no errors, and its members do not all answer at once (8.2). A challenge is not a failure.
      if (!isSuccess(response.code) && !isChallenge(response)) return false;
      await sleep(Math.random() * this.timing.leisureMs);
      this.notifyOnce(response);
    } else if (!options.untrusted && (this.confirmable || options.confirm)) {
      return (await this.notify(response)) === 'acknowledged';
    } else this.notifyOnce(response);
    return true;
  }

  defer(): void {
    if (this.#ackTimer) this.#acknowledge();
  }

  reject(): void {
    clearTimeout(this.#ackTimer);
    this.arrival.reject();
  }

  async notify(response: CoapMessage, signal?: AbortSignal): Promise<Delivery> {
    if (signal?.aborted) return 'withdrawn';
    const transmission = this.endpoint.sendReliably(this.channel, this.token, response);
    const withdraw = (): void => transmission.withdraw();
    signal?.addEventListener('abort', withdraw);
    const delivery = await transmission.delivery;
    signal?.removeEventListener('abort', withdraw);
    return delivery;
  }

  notifyOnce(response: CoapMessage): void {
    this.endpoint.sendOnce(this.channel, this.token, response);
  }

  #acknowledge(response?: CoapMessage): void {
    this.arrival.acknowledge(response);
    clearTimeout(this.#ackTimer);
    this.#ackTimer = undefined;
  }
}
