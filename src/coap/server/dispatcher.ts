import { type Block, blockOption, getBlock } from '../block.js';
import { CODE, type CoapMessage, isSafe, isSuccess, withOptions } from '../message.js';
import { getUint, OBSERVE, OPTION, withoutOptions } from '../options.js';
import { Downloads } from './downloads.js';
import type { Exchange } from './exchange.js';
import {
  type CoapHandler,
  type CoapRequest,
  type CoapResponse,
  type Context,
  failure,
  unavailable,
} from './handler.js';
import { type Observer, Observers } from './observers.js';
import { screenDatagram, screenRequest, screenResponse } from './screening.js';
import { Uploads } from './uploads.js';

export interface DispatcherOptions extends Context {
  readonly handler: CoapHandler;
  readonly knownOptions: readonly number[];
  readonly local: () => CoapRequest['local'];
}

const CONSUMED_OPTIONS = [OPTION.block1, OPTION.block2, OPTION.size1, OPTION.size2, OPTION.observe, OPTION.requestTag];
const SHUTTING_DOWN = unavailable('the server is shutting down');
const OVERLOADED = unavailable('too many requests at once (limits.coapRequests, limits.coapBufferBytes)');

/** Takes each exchange through block-wise transfer and Observe to the handler, and back. */
export class Dispatcher {
  readonly #uploads: Uploads;
  readonly #downloads: Downloads;
  readonly observers: Observers;
  #requests = 0;
  #bodyBytes = 0;
  #isDraining = false;

  constructor(private readonly options: DispatcherOptions) {
    this.#uploads = new Uploads(options);
    this.#downloads = new Downloads(options);
    this.observers = new Observers(options, this.#downloads);
  }

  /** Whether a response is being made, confirmed or fetched. */
  get isBusy(): boolean {
    return this.#requests > 0 || this.#downloads.transfers.isBusy();
  }

  async dispatch(exchange: Exchange): Promise<void> {
    const isOverloaded = this.#requests >= this.options.limits.coapRequests;
    this.#requests++;
    try {
      await (isOverloaded ? exchange.respond(OVERLOADED) : this.#receive(exchange));
    } catch (error) {
      await exchange.respond(failure(error, this.options));
    } finally {
      this.#requests--;
    }
  }

  /** Ends the observations, and starts no more work. */
  drain(): void {
    this.#isDraining = true;
    this.observers.close(SHUTTING_DOWN);
  }

  clear(): void {
    this.#uploads.transfers.clear();
    this.#downloads.transfers.clear();
  }

  async #receive(exchange: Exchange): Promise<unknown> {
    const { message } = exchange;
    const refusal = screenDatagram(message, this.options.knownOptions);
    // RFC 7252, 5.4.1.
    if (refusal?.code === CODE.badOption && !exchange.confirmable) {
      exchange.reject();
      return;
    }
    if (refusal) return exchange.respond(refusal);

    const block1 = getBlock(message, OPTION.block1);
    const body = block1
      ? await this.#uploads.add(exchange, block1)
      : (this.#uploads.screen(message, undefined) ?? message.payload);
    if (!Buffer.isBuffer(body)) return exchange.respond(body);
    const request = { code: message.code, options: message.options, payload: body };

    const block2 = getBlock(message, OPTION.block2);
    const isLaterBlock = block2 !== undefined && block2.offset > 0;
    const ready =
      (isLaterBlock ? this.#downloads.resume(exchange, request, block2) : undefined) ?? this.#refuse(request);
    if (ready) return exchange.respond(acknowledging(block1, ready));

    // Only a request for the first block registers or deregisters (RFC 7959, 2.6).
    const observe = isSafe(request.code) && !isLaterBlock ? getUint(request, OPTION.observe) : undefined;
    if (observe === OBSERVE.deregister) this.observers.cancel(exchange);
    const observer = observe === OBSERVE.register ? this.observers.add(exchange, request) : undefined;
    return this.#answer(exchange, request, block1, observer);
  }

  #refuse(request: CoapMessage): CoapMessage | undefined {
    if (this.#isDraining) return SHUTTING_DOWN;
    if (this.#bodyBytes + request.payload.length > this.options.limits.coapBufferBytes) return OVERLOADED;
    return screenRequest(request);
  }

  async #answer(exchange: Exchange, request: CoapMessage, block1?: Block, observer?: Observer): Promise<unknown> {
    let updates: AsyncIterator<CoapMessage> | undefined;
    let following: Promise<void> | undefined;
    try {
      const given = await this.#run(exchange, request, observer?.controller.signal);
      if (!given) return await exchange.respond(undefined);
      updates = given.updates?.[Symbol.asyncIterator]();
      const response = screenResponse(request, given) ?? given;
      const block = acknowledging(block1, await this.#downloads.begin(exchange, request, response));
      if (!observer || !updates || !isSuccess(block.code) || !this.observers.accept(observer, response)) {
        if (observer) this.observers.remove(observer);
        return await exchange.respond(block);
      }
      const confirmed = await exchange.respond(this.observers.numbered(block), { confirm: true });
      if (confirmed) following = this.observers.follow(observer, response, updates);
      return confirmed;
    } finally {
      if (observer ?? updates) void this.#release(following, observer, updates);
    }
  }

  async #run(exchange: Exchange, request: CoapMessage, observe?: AbortSignal): Promise<CoapResponse | undefined> {
    const { code, payload } = request;
    const { peer, multicast } = exchange;
    const options = withoutOptions(request, ...CONSUMED_OPTIONS);
    this.#bodyBytes += payload.length;
    try {
      return await this.options.handler({
        code,
        options,
        payload,
        peer,
        local: this.options.local(),
        multicast,
        observe,
      });
    } catch (error) {
      return failure(error, this.options);
    } finally {
      this.#bodyBytes -= payload.length;
    }
  }

  /** Lets go of the observer and the source of its updates, once the observation is over or if it never began. */
  async #release(following?: Promise<void>, observer?: Observer, updates?: AsyncIterator<unknown>): Promise<void> {
    await following?.catch((error: unknown) => observer?.exchange.notifyOnce(failure(error, this.options)));
    if (observer) this.observers.remove(observer);
    try {
      await updates?.return?.();
    } catch (error) {
      this.options.onError(error);
    }
  }
}

/** The response to the last block of a body says which block that was (RFC 7959, 2.3). */
function acknowledging(block1: Block | undefined, response: CoapMessage): CoapMessage {
  return block1 ? withOptions(response, blockOption(OPTION.block1, block1)) : response;
}
