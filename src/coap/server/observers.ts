import { Mailbox } from '../mailbox.js';
import { type CoapMessage, isSuccess, weightOf, withOptions } from '../message.js';
import { OPTION, uintOption } from '../options.js';
import type { Downloads } from './downloads.js';
import type { Exchange } from './exchange.js';
import { type Context, failure, unavailable } from './handler.js';
import { Pacer } from './pacer.js';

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

/** The list of observers (RFC 7641, 4.1). Confirmable notifications find the dead ones and pace the rest. */
export class Observers {
  readonly #observers = new Map<string, Observer>();
  readonly #pacer = new Pacer();
  #bytes = 0;
  /** One counter for all, so that numbers go on rising when a client registers again. */
  #sequence = 0;

  constructor(
    private readonly context: Context,
    private readonly downloads: Downloads,
  ) {}

  get size(): number {
    return this.#observers.size;
  }

  /** Replaces the peer's observer with the same token. With no room, the request is served as a plain one. */
  add(exchange: Exchange, request: CoapMessage): Observer | undefined {
    this.cancel(exchange);
    if (this.size >= this.context.limits.observers) return undefined;
    const observer = { exchange, request, controller: new AbortController(), bytes: 0, accepted: false };
    this.#observers.set(keyOf(exchange), observer);
    if (this.#charge(observer)) return observer;
    this.remove(observer);
    return undefined;
  }

  cancel(exchange: Exchange): void {
    const observer = this.#observers.get(keyOf(exchange));
    if (observer) this.remove(observer);
  }

  remove(observer: Observer): void {
    if (observer.controller.signal.aborted) return;
    this.#observers.delete(keyOf(observer.exchange));
    this.#bytes -= observer.bytes;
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

  /** Sends the updates that follow `first`, until either side ends the observation. */
  async follow(observer: Observer, first: CoapMessage, updates: AsyncIterator<CoapMessage>): Promise<void> {
    const { exchange, request, controller } = observer;
    const { signal } = controller;
    const mailbox = new Mailbox<CoapMessage>(signal);
    const isOver = (): boolean => signal.aborted;
    let current = first;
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
      current = update ?? current;
      if (!this.#charge(observer, current)) current = unavailable('observers hold too much (limits.coapBufferBytes)');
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

  #charge(observer: Observer, notification?: CoapMessage): boolean {
    const bytes = weightOf(observer.request) + (notification ? weightOf(notification) : 0);
    const total = this.#bytes - observer.bytes + bytes;
    if (observer.controller.signal.aborted || total > this.context.limits.coapBufferBytes) return false;
    this.#bytes = total;
    observer.bytes = bytes;
    return true;
  }
}

function keyOf({ identity, token }: Exchange): string {
  return `${identity} ${token}`;
}
