import { randomInt } from 'node:crypto';
import { parameters } from 'coap';
import { type CoapMessage, isSafe } from '../message.js';
import type { CoapTiming } from '../settings.js';
import { ExpiringMap } from '../expiring-map.js';
import type { Channel } from './channel.js';
import { decode, decodeHeader, EMPTY, encode, encodeEmpty, type Packet } from './packet.js';

/** A message that is not a duplicate. */
export interface Arrival {
  readonly packet: Packet;
  readonly channel: Channel;
  readonly multicast: boolean;
  /** The length of the datagram. */
  readonly size: number;
  /** Acknowledges a confirmable message, and each duplicate of it, with a piggybacked response if one is given. */
  acknowledge(response?: CoapMessage): void;
  reject(): void;
  /** Says that the message has changed nothing, so that remembering it takes no room from those that have. */
  markHarmless(): void;
}

export type Delivery = 'acknowledged' | 'reset' | 'unanswered' | 'withdrawn';

export interface Transmission {
  readonly delivery: Promise<Delivery>;
  /** Stops retransmitting. */
  withdraw(): void;
}

export interface EndpointOptions {
  readonly timing: CoapTiming;
  readonly receive: (arrival: Arrival) => void;
  /** Whether an acknowledgement may come from another port than the message went to, as IoTivity-lite's does. */
  readonly roamingPeers?: boolean;
}

interface Unacknowledged {
  readonly address: string;
  readonly token: string;
  settle(delivery: Delivery): void;
}

const HISTORY = { entries: 50_000, bytes: 16 * 2 ** 20 };
const MESSAGE_IDS = 2 ** 16;

/** The message layer (RFC 7252, 4): retransmission, deduplication, pings and resets. */
export class Endpoint {
  readonly #unacknowledged = new Map<string, Unacknowledged>();
  /** The answer to each recent message, as Latin-1 text, which takes a fraction of a Buffer's memory. */
  readonly #answers: ExpiringMap<string>;
  /** Apart from the rest, so that a flood of reads or strangers cannot make a retransmitted write run again. */
  readonly #answersToSafe: ExpiringMap<string>;
  /** For each peer, since one counter would wrap within EXCHANGE_LIFETIME when many are notified. */
  readonly #lastIds: ExpiringMap<number>;
  #isClosed = false;

  constructor(private readonly options: EndpointOptions) {
    const lifetimeMs = options.timing.exchangeLifetimeMs;
    this.#answers = new ExpiringMap(HISTORY, lifetimeMs);
    this.#answersToSafe = new ExpiringMap(HISTORY, lifetimeMs);
    this.#lastIds = new ExpiringMap(HISTORY, lifetimeMs);
  }

  receive(datagram: Buffer, channel: Channel, multicast: boolean): void {
    const header = decodeHeader(datagram);
    if (this.#isClosed || !header || (multicast && header.type !== 'NON')) return;
    const packet = decode(datagram, header);
    if (!packet || (packet.message === EMPTY && packet.type === 'CON')) {
      // A format error, or a ping (4.2, 4.3).
      if (header.type === 'CON') channel.send(encodeEmpty('RST', header.id));
    } else if (packet.type === 'ACK' || packet.type === 'RST') this.#settle(packet, channel, datagram.length);
    else if (packet.message !== EMPTY) this.#admit(packet, channel, multicast, datagram.length);
  }

  sendOnce(channel: Channel, token: string, message: CoapMessage): void {
    if (!this.#isClosed) channel.send(encode({ type: 'NON', id: this.#nextId(channel), token, message }));
  }

  /** Sends a confirmable message, with exponential back-off (4.2). */
  sendReliably(channel: Channel, token: string, message: CoapMessage): Transmission {
    const { ackTimeoutMs, maxRetransmit } = this.options.timing;
    const id = this.#nextId(channel);
    const key = `${this.#scope(channel)} ${id}`;
    const datagram = encode({ type: 'CON', id, token, message });
    let timer: NodeJS.Timeout | undefined;
    let resolve: (delivery: Delivery) => void;
    const delivery = new Promise<Delivery>((given) => (resolve = given));
    const settle = (outcome: Delivery): void => {
      clearTimeout(timer);
      if (this.#unacknowledged.get(key)?.settle === settle) this.#unacknowledged.delete(key);
      resolve(outcome);
    };
    const transmit = (left: number, waitMs: number): void => {
      channel.send(datagram);
      timer = setTimeout(() => (left > 0 ? transmit(left - 1, waitMs * 2) : settle('unanswered')), waitMs);
    };
    if (!this.#isClosed) {
      transmit(maxRetransmit, ackTimeoutMs * (1 + Math.random() * (parameters.ackRandomFactor - 1)));
      this.#unacknowledged.get(key)?.settle('unanswered');
      this.#unacknowledged.set(key, { address: channel.peer.address, token, settle });
    } else settle('withdrawn');
    return { delivery, withdraw: () => settle('withdrawn') };
  }

  close(): void {
    this.#isClosed = true;
    for (const message of this.#unacknowledged.values()) message.settle('withdrawn');
    for (const store of [this.#answers, this.#answersToSafe, this.#lastIds]) store.clear();
  }

  #admit(packet: Packet, channel: Channel, multicast: boolean, size: number): void {
    const { type, id, token, message } = packet;
    let answers = isSafe(message.code) || !message.code.startsWith('0.') ? this.#answersToSafe : this.#answers;
    // The token tells a duplicate from a fast client's reuse of a Message ID. The size keeps a short datagram from
    // drawing the answer that a long one has earned.
    const key = [channel.id, id, token, size].join(' ');
    const earlier = this.#answers.get(key) ?? this.#answersToSafe.get(key);
    if (earlier !== undefined) {
      if (earlier !== '') channel.send(Buffer.from(earlier, 'latin1'));
      return;
    }
    answers.set(key, '');
    const answer = (datagram: Buffer): void => {
      if (this.#isClosed) return;
      answers.set(key, datagram.toString('latin1'), key.length + datagram.length);
      channel.send(datagram);
    };
    this.options.receive({
      packet,
      channel,
      multicast,
      size,
      markHarmless: () => {
        const given = answers.get(key) ?? '';
        answers.delete(key);
        answers = this.#answersToSafe;
        answers.set(key, given, key.length + given.length);
      },
      acknowledge(response) {
        if (type !== 'CON') return;
        answer(response ? encode({ type: 'ACK', id, token, message: response }) : encodeEmpty('ACK', id));
      },
      reject() {
        if (!multicast) answer(encodeEmpty('RST', id));
      },
    });
  }

  #settle(packet: Packet, channel: Channel, size: number): void {
    const sent = this.#unacknowledged.get(`${this.#scope(channel)} ${packet.id}`);
    if (!sent) return;
    if (packet.message === EMPTY) {
      if (sent.address === channel.peer.address) sent.settle(packet.type === 'ACK' ? 'acknowledged' : 'reset');
    } else if (packet.type === 'ACK' && packet.token === sent.token) {
      sent.settle('acknowledged');
      // An acknowledgement is never answered, not even with a reset.
      const ignore = (): void => undefined;
      this.options.receive({
        packet,
        channel,
        multicast: false,
        size,
        acknowledge: ignore,
        reject: ignore,
        markHarmless: ignore,
      });
    }
  }

  /** The peers among which a Message ID is unique. */
  #scope(channel: Channel): string {
    return this.options.roamingPeers ? 'all' : channel.id;
  }

  #nextId(channel: Channel): number {
    const scope = this.#scope(channel);
    const id = ((this.#lastIds.get(scope) ?? randomInt(MESSAGE_IDS)) + 1) % MESSAGE_IDS;
    this.#lastIds.set(scope, id);
    return id;
  }
}
