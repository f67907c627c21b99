import { randomInt } from 'node:crypto';
import { parameters } from 'coap';
import { type Address, type CoapMessage, formatAddress, isSafe } from '../message.js';
import type { CoapTiming } from '../settings.js';
import { ExpiringMap } from '../expiring-map.js';
import { decode, decodeHeader, EMPTY, encode, encodeEmpty, type Packet } from './packet.js';
import { CoapSocket } from './socket.js';

/** A message that is not a duplicate. */
export interface Arrival {
  readonly packet: Packet;
  readonly peer: Address;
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
  #socket: CoapSocket | undefined;

  constructor(private readonly options: EndpointOptions) {
    const lifetimeMs = options.timing.exchangeLifetimeMs;
    this.#answers = new ExpiringMap(HISTORY, lifetimeMs);
    this.#answersToSafe = new ExpiringMap(HISTORY, lifetimeMs);
    this.#lastIds = new ExpiringMap(HISTORY, lifetimeMs);
  }

  /** Where the socket itself joins a group, any non-confirmable message may have come by multicast. */
  async bind(address: Address, joinsGroups = false): Promise<CoapSocket> {
    this.#socket = await CoapSocket.open(address, (datagram, peer) => {
      this.receive(datagram, peer, joinsGroups && decodeHeader(datagram)?.type === 'NON');
    });
    return this.#socket;
  }

  receive(datagram: Buffer, peer: Address, multicast: boolean): void {
    const header = decodeHeader(datagram);
    if (!header || (multicast && header.type !== 'NON')) return;
    const packet = decode(datagram, header);
    if (!packet || (packet.message === EMPTY && packet.type === 'CON')) {
      // A format error, or a ping (4.2, 4.3).
      if (header.type === 'CON') this.#socket?.send(encodeEmpty('RST', header.id), peer);
    } else if (packet.type === 'ACK' || packet.type === 'RST') this.#settle(packet, peer, datagram.length);
    else if (packet.message !== EMPTY) this.#admit(packet, peer, multicast, datagram.length);
  }

  sendOnce(peer: Address, token: string, message: CoapMessage): void {
    this.#socket?.send(encode({ type: 'NON', id: this.#nextId(peer), token, message }), peer);
  }

  /** Sends a confirmable message, with exponential back-off (4.2). */
  sendReliably(peer: Address, token: string, message: CoapMessage): Transmission {
    const { ackTimeoutMs, maxRetransmit } = this.options.timing;
    const id = this.#nextId(peer);
    const key = `${this.#scope(peer)} ${id}`;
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
      this.#socket?.send(datagram, peer);
      timer = setTimeout(() => (left > 0 ? transmit(left - 1, waitMs * 2) : settle('unanswered')), waitMs);
    };
    if (this.#socket) {
      transmit(maxRetransmit, ackTimeoutMs * (1 + Math.random() * (parameters.ackRandomFactor - 1)));
      this.#unacknowledged.get(key)?.settle('unanswered');
      this.#unacknowledged.set(key, { address: peer.address, token, settle });
    } else settle('withdrawn');
    return { delivery, withdraw: () => settle('withdrawn') };
  }

  async close(): Promise<void> {
    const socket = this.#socket;
    this.#socket = undefined;
    for (const message of this.#unacknowledged.values()) message.settle('withdrawn');
    await socket?.shut();
    for (const store of [this.#answers, this.#answersToSafe, this.#lastIds]) store.clear();
  }

  #admit(packet: Packet, peer: Address, multicast: boolean, size: number): void {
    if (!this.#socket) return;
    const { type, id, token, message } = packet;
    let answers = isSafe(message.code) || !message.code.startsWith('0.') ? this.#answersToSafe : this.#answers;
    // The token tells a duplicate from a fast client's reuse of a Message ID. The size keeps a short datagram from
    // drawing the answer that a long one has earned.
    const key = [peer.address, peer.port, id, token, size].join(' ');
    const earlier = this.#answers.get(key) ?? this.#answersToSafe.get(key);
    if (earlier !== undefined) {
      if (earlier !== '') this.#socket.send(Buffer.from(earlier, 'latin1'), peer);
      return;
    }
    answers.set(key, '');
    const answer = (datagram: Buffer): void => {
      if (!this.#socket) return;
      answers.set(key, datagram.toString('latin1'), key.length + datagram.length);
      this.#socket.send(datagram, peer);
    };
    this.options.receive({
      packet,
      peer,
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

  #settle(packet: Packet, peer: Address, size: number): void {
    const sent = this.#unacknowledged.get(`${this.#scope(peer)} ${packet.id}`);
    if (!sent) return;
    if (packet.message === EMPTY) {
      if (sent.address === peer.address) sent.settle(packet.type === 'ACK' ? 'acknowledged' : 'reset');
    } else if (packet.type === 'ACK' && packet.token === sent.token) {
      sent.settle('acknowledged');
      // An acknowledgement is never answered, not even with a reset.
      const ignore = (): void => undefined;
      this.options.receive({
        packet,
        peer,
        multicast: false,
        size,
        acknowledge: ignore,
        reject: ignore,
        markHarmless: ignore,
      });
    }
  }

  /** The peers among which a Message ID is unique. */
  #scope(peer: Address): string {
    return this.options.roamingPeers ? 'all' : formatAddress(peer);
  }

  #nextId(peer: Address): number {
    const scope = this.#scope(peer);
    const id = ((this.#lastIds.get(scope) ?? randomInt(MESSAGE_IDS)) + 1) % MESSAGE_IDS;
    this.#lastIds.set(scope, id);
    return id;
  }
}
