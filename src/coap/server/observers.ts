import { Mailbox } from '../mailbox.js';
import { type CoapMessage, isSuccess, weightOf, withOptions } from '../message.js';
import { OPTION, uintOption } from '../options.js';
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
}

const SEQUENCE_NUMBERS = 2 ** 24;
const OVER_SHARE = overShare('observations', 'observers');
const TOO_HEAVY = unavailable('observers hold too much (limits.coapBufferBytes, limits.coapPeerPercent)');

/** The list of observers (RFC 7641, 4.1). Confirmable notifications find the dead ones and pace the rest. */
export class Observers {
  readonly #observers = new Map<string, Observer>();
  readonly #pacer = new Pacer();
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
    exchange.channel.closed?.addEventListener('abort', () => this.remove(observer), { signal });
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
  }

  /** Whether the observation can begin with this response. */
  accept(observer: Observer, response: CoapMessage): boolean {
    observer.accepted = isSuccess(response.code) && this.#charge(observer, response);
    return observer.accepted;
  }

  numbered(notification: CoapMessage): CoapMessage {
    this.#sequence = (this.#sequence + 1) % SEQUENCE_NUMBERS;
    return withOptions(notification, uintOption(OPTION.observe, this.#sequence));
  }

  /** Sends the updates that follow `current`, until either side ends the observation. */
  async follow(observer: Observer, current: CoapMessage, updates: AsyncIterator<CoapMessage>): Promise<void> {
    const { exchange, request, controller } = observer;
    const { signal } = controller;
    const mailbox = new Mailbox<CoapMessage>(signal);
    const isOver = (): boolean => signal.aborted;
    let isPulling = false;
    for (;;) {
      await this.downloads.fetched(exchange, request);
      if (isOver()) return;
      if (!isPulling) void this.#pull(updates, signal).then((update) => mailbox.put(update));
      const update = await mailbox.take(this.context.timing.observerCheckMs);
      await this.#pacer.turn();
      if (isOver()) return;
      // With no update, the current state goes out again, to learn whether the observer is still there.
      isPulling = update === undefined;
      if (update) current = screenUpdate(current, update) ?? update;
      if (!this.#charge(observer, current)) current = TOO_HEAVY;
      const block = await this.downloads.begin(exchange, request, current, true);
      // An error has no Observe option, and ends the observation (4.2).
      const isLast = !isSuccess(block.code);
      const confirmed = await exchange.notify(isLast ? block : this.numbered(block), signal);
      if (isLast || !confirmed) return;
    }
  }

  /** Tells each observer, once, that it will hear no more. */
  close(farewell: CoapMessage): void {
    for (const observer of this.#observers.values()) {
      if (observer.accepted) observer.exchange.notifyOnce(farewell);
      this.remove(observer);
    }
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
