import { settlesWithin } from '../../base/concurrency.js';
import type { Delivery } from '../datagram/endpoint.js';
import { Mailbox } from '../mailbox.js';
import { type CoapMessage, isSuccess, weightOf, withOptions } from '../message.js';
import { getUint, OBSERVE, OPTION, uintOption } from '../options.js';
import { ClientTurns } from './client-turns.js';
import type { Downloads } from './downloads.js';
import type { Exchange } from './exchange.js';
import { type Context, failure, unavailable } from './handler.js';
import { Pacer } from './pacer.js';
import { overShare, PeerShares } from './peer-shares.js';
import { screenUpdate } from './screening.js';

export interface Observer {
  readonly exchange: Exchange;
  readonly request: CoapMessage;
  readonly controller: AbortController;
  /** The memory held for its request and its latest notification. */
  bytes: number;
  /** Whether the client has been told that it is an observer. */
  accepted: boolean;
  /** The Observe number of its latest notification. */
  sequence?: number;
}

const SEQUENCE_NUMBERS = 2 ** 24;
/** How long a notification waits for its acknowledgement before it is renewed: time for one retransmission. */
const RENEWAL_ACK_TIMEOUTS = 3;
/** The last renewal is retransmitted as often as any confirmable message. */
const MOST_RENEWALS = 3;
const FETCHED = Symbol('fetched');
const OVER_SHARE = overShare('observations', 'observers');
const TOO_HEAVY = unavailable('observers hold too much (limits.coapBufferBytes, limits.coapPeerPercent)');

/** The list of observers (RFC 7641, 4.1). Confirmable notifications find the dead ones and pace the rest. */
export class Observers {
  readonly #observers = new Map<string, Observer>();
  readonly #pacer = new Pacer();
  readonly #turns = new ClientTurns();
  readonly #shares: PeerShares;
  /** One counter for all, so that numbers go on rising when a client registers again. */
  #sequence = 0;

  constructor(
    private readonly context: Context,
    private readonly downloads: Downloads,
    peerPercent: number,
  ) {
    const { observers, coapBufferBytes } = context.limits;
    this.#shares = new PeerShares({ entries: observers, bytes: coapBufferBytes }, peerPercent);
  }

  get size(): number {
    return this.#observers.size;
  }

  /**
   * Replaces the peer's observer with the same token. With no room, the request is served as a plain one (4.1), but a
   * peer that has used up its own share gets a refusal.
   */
  add(exchange: Exchange, request: CoapMessage): Observer | CoapMessage | undefined {
    this.cancel(exchange);
    const bytes = weightOfRegistration(exchange, request);
    if (this.#shares.exceedsTotal(1, bytes)) return undefined;
    if (this.#shares.exceedsShare(exchange.owner, 1, bytes)) return OVER_SHARE;
    const observer = { exchange, request, controller: new AbortController(), bytes, accepted: false };
    this.#observers.set(keyOf(exchange), observer);
    this.#shares.add(exchange.owner, 1, bytes);
    const { signal } = observer.controller;
    for (const end of [exchange.channel.closed, exchange.revoked]) {
      end?.addEventListener('abort', () => this.remove(observer), { signal });
    }
    return observer;
  }

  cancel(exchange: Exchange): void {
    const observer = this.#observers.get(keyOf(exchange));
    if (observer) this.remove(observer);
  }

  remove(observer: Observer): void {
    if (observer.controller.signal.aborted) return;
    this.#observers.delete(keyOf(observer.exchange));
    this.#shares.add(observer.exchange.owner, -1, -observer.bytes);
    observer.controller.abort();
    if (observer.accepted) this.downloads.abandon(observer.exchange, observer.request);
  }

  /** Whether the observation can begin with this response. */
  accept(observer: Observer, response: CoapMessage): boolean {
    observer.accepted = isSuccess(response.code) && this.#charge(observer, response);
    return observer.accepted;
  }

  numbered(observer: Observer, notification: CoapMessage): CoapMessage {
    observer.sequence = this.#sequence = (this.#sequence + 1) % SEQUENCE_NUMBERS;
    return withOptions(notification, uintOption(OPTION.observe, observer.sequence));
  }

  /**
   * A later block of a notification. The `coap` package asks for it with the registration's own token and Observe
   * option, and takes the notification's number from its last block.
   */
  renumbered(exchange: Exchange, block: CoapMessage): CoapMessage {
    const isRepeated = getUint(exchange.message, OPTION.observe) === OBSERVE.register && isSuccess(block.code);
    const sequence = isRepeated ? this.#observers.get(keyOf(exchange))?.sequence : undefined;
    return sequence === undefined ? block : withOptions(block, uintOption(OPTION.observe, sequence));
  }

  /** Sends the updates that follow `current`, whose delivery is `first`, until either side ends the observation. */
  async follow(
    observer: Observer,
    current: CoapMessage,
    first: Promise<Delivery>,
    updates: AsyncIterator<CoapMessage>,
  ): Promise<void> {
    const { exchange, request, controller } = observer;
    const { signal } = controller;
    const mailbox = new Mailbox<CoapMessage>(signal);
    const isOver = (): boolean => signal.aborted;
    let isPulling = false;
    let delivery = (await this.#outcomeOf(observer, first)) ?? (await this.#deliver(observer, current));
    while (delivery === 'acknowledged') {
      await this.downloads.fetched(exchange, request, signal);
      if (isOver()) return;
      if (!isPulling) void this.#pull(updates, signal).then((update) => mailbox.put(update));
      const update = await mailbox.take(this.context.timing.observerCheckMs);
      await this.#pacer.turn();
      if (isOver()) return;
      // With no update, the current state goes out again, to learn whether the observer is still there.
      isPulling = update === undefined;
      if (update) current = screenUpdate(current, update) ?? update;
      if (!this.#charge(observer, current)) current = TOO_HEAVY;
      delivery = await this.#deliver(observer, current);
    }
  }

  /** Tells each observer, once, that it will hear no more. */
  close(farewell: CoapMessage): void {
    for (const observer of this.#observers.values()) {
      if (observer.accepted) observer.exchange.notifyOnce(farewell);
      this.remove(observer);
    }
  }

  /**
   * Sends one state, when it is the observer's turn. libcoap ignores a retransmission of what it has acknowledged, so
   * a notification that stays unconfirmed is replaced by one with a new Message ID and number (4.5.2).
   */
  #deliver(observer: Observer, state: CoapMessage): Promise<Delivery> {
    const { exchange, request, controller } = observer;
    const isOver = (): boolean => controller.signal.aborted;
    return this.#turns.run(exchange.channel.id, async () => {
      for (let renewals = 0; !isOver(); renewals++) {
        const attempt = new AbortController();
        const withdraw = (): void => attempt.abort();
        // A request for a block confirms the notification. Were that repeated, the client would start it again.
        const block = await this.downloads.begin(exchange, request, state, () => attempt.abort(FETCHED));
        // An error has no Observe option, and ends the observation (4.2).
        const isLast = !isSuccess(block.code);
        if (isOver()) {
          this.downloads.abandon(exchange, request);
          break;
        }
        controller.signal.addEventListener('abort', withdraw);
        const sent = exchange.notify(isLast ? block : this.numbered(observer, block), attempt.signal);
        const delivery = await (renewals < MOST_RENEWALS ? this.#outcomeOf(observer, sent) : sent);
        controller.signal.removeEventListener('abort', withdraw);
        if (attempt.signal.reason === FETCHED && !isLast) return 'acknowledged';
        if (delivery) return isLast && delivery === 'acknowledged' ? 'withdrawn' : delivery;
        withdraw();
      }
      return 'withdrawn';
    });
  }

  /** How a notification fared, or `undefined` if it is time to renew it. */
  async #outcomeOf(
    { exchange, request, controller }: Observer,
    sent: Promise<Delivery>,
  ): Promise<Delivery | undefined> {
    if (await settlesWithin(RENEWAL_ACK_TIMEOUTS * this.context.timing.ackTimeoutMs, sent)) return sent;
    // A client that is fetching the blocks would have to start again.
    await this.downloads.fetched(exchange, request, controller.signal, true);
    return (await settlesWithin(0, sent)) ? sent : undefined;
  }

  async #pull(updates: AsyncIterator<CoapMessage>, signal: AbortSignal): Promise<CoapMessage> {
    try {
      const result = await updates.next();
      if (!result.done) return result.value;
    } catch (error) {
      // Throwing is how many sources react to their signal.
      if (!signal.aborted) return failure(error, this.context);
    }
    return unavailable('the observation has ended');
  }

  #charge(observer: Observer, notification: CoapMessage): boolean {
    const { exchange, request, controller } = observer;
    const more = weightOfRegistration(exchange, request) + weightOf(notification) - observer.bytes;
    if (controller.signal.aborted) return false;
    if (this.#shares.exceedsTotal(0, more) || this.#shares.exceedsShare(exchange.owner, 0, more)) return false;
    this.#shares.add(exchange.owner, 0, more);
    observer.bytes += more;
    return true;
  }
}

function weightOfRegistration(exchange: Exchange, request: CoapMessage): number {
  return exchange.weight + request.payload.length;
}

function keyOf({ identity, token }: Exchange): string {
  return `${identity} ${token}`;
}
