import { type Block, blockOption, getBlock } from '../block.js';
import { CODE, type CoapMessage, isSafe, isSuccess, weightOf, withOptions } from '../message.js';
import { getUint, OBSERVE, OPTION, withoutOptions } from '../options.js';
import { Downloads, type Resumed } from './downloads.js';
import { type Exchange, wrap } from './exchange.js';
import { type CoapHandler, type CoapResponse, type Context, failure, unavailable } from './handler.js';
import { type Observer, Observers } from './observers.js';
import { type Claim, InFlight } from './in-flight.js';
import { screenDatagram, screenRequest, screenResponse, withoutBadElectives } from './screening.js';
import { Uploads } from './uploads.js';

export interface DispatcherOptions extends Context {
  readonly handler: CoapHandler;
  readonly knownOptions: readonly number[];
  /** The percentage of the observers that one peer may hold. */
  readonly observerPercent: number;
}

const CONSUMED_OPTIONS = [
  OPTION.block1,
  OPTION.block2,
  OPTION.size1,
  OPTION.size2,
  OPTION.observe,
  OPTION.requestTag,
  OPTION.echo,
];
/** Time for two retransmissions. libcoap acknowledges only once, so there may never be an answer. */
const LAST_BLOCK_ACK_TIMEOUTS = 5;
const SHUTTING_DOWN = unavailable('the server is shutting down');

/** Takes each exchange through block-wise transfer and Observe to the handler, and back. */
export class Dispatcher {
  readonly #uploads: Uploads;
  readonly #downloads: Downloads;
  readonly observers: Observers;
  readonly #inFlight: InFlight;
  #isDraining = false;

  constructor(private readonly options: DispatcherOptions) {
    this.#uploads = new Uploads(options);
    this.#downloads = new Downloads(options);
    this.observers = new Observers(options, this.#downloads, options.observerPercent);
    this.#inFlight = new InFlight(options.limits);
  }

  /** Whether a response is being made, confirmed or fetched. */
  get isBusy(): boolean {
    return this.#inFlight.size > 0 || this.#downloads.transfers.isBusy();
  }

  async dispatch(given: Exchange): Promise<void> {
    const message = withoutBadElectives(given.message);
    const exchange = message === given.message ? given : wrap(given, { message });
    const claim = this.#inFlight.admit(exchange);
    if ('code' in claim) {
      await exchange.respond(claim);
      return;
    }
    try {
      await this.#receive(exchange, claim);
    } catch (error) {
      await exchange.respond(failure(error, this.options));
    } finally {
      claim.release();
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

  async #receive(exchange: Exchange, claim: Claim): Promise<unknown> {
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
    const resumed = isLaterBlock ? this.#downloads.resume(exchange, request, block2) : undefined;
    if (resumed) return this.#continue(exchange, resumed, block1);
    const ready = this.#refuse(exchange, request) ?? (block1 && claim.grow(body.length));
    if (ready) return exchange.respond(acknowledging(block1, ready));

    // Only a request for the first block registers or deregisters (RFC 7959, 2.6).
    const observe = isSafe(request.code) && !isLaterBlock ? getUint(request, OPTION.observe) : undefined;
    if (observe === OBSERVE.deregister) this.observers.cancel(exchange);
    const observer = observe === OBSERVE.register ? this.observers.add(exchange, request) : undefined;
    if (observer && 'code' in observer) return exchange.respond(acknowledging(block1, observer));
    return this.#answer(exchange, request, claim, block1, observer);
  }

  /**
   * The last block of a notification is confirmable. Were it piggybacked and lost, the next notification would reach a
   * client that still waits for it, and libcoap does not recover from that.
   */
  async #continue(exchange: Exchange, { block, finish }: Resumed, block1: Block | undefined): Promise<unknown> {
    const response = acknowledging(block1, this.observers.renumbered(exchange, block));
    if (!finish) return exchange.respond(response);
    exchange.defer();
    const patience = AbortSignal.timeout(Math.ceil(LAST_BLOCK_ACK_TIMEOUTS * this.options.timing.ackTimeoutMs));
    return exchange.notify(response, patience).finally(finish);
  }

  #refuse({ owner }: Exchange, request: CoapMessage): CoapMessage | undefined {
    if (this.#isDraining) return SHUTTING_DOWN;
    // The response to an unsafe request is kept whatever it takes, so the time to refuse is before it is run.
    return isSafe(request.code) ? screenRequest(request) : this.#downloads.transfers.screenOwner(owner);
  }

  async #answer(
    exchange: Exchange,
    request: CoapMessage,
    claim: Claim,
    block1?: Block,
    observer?: Observer,
  ): Promise<unknown> {
    let updates: AsyncIterator<CoapMessage> | undefined;
    let isFollowed = false;
    try {
      let given = await this.#run(exchange, request, observer?.controller.signal);
      if (!given) return await exchange.respond(undefined);
      const { onSent } = given;
      updates = given.updates?.[Symbol.asyncIterator]();
      given = screenResponse(request, given) ?? given;
      // One variable, so that a response that is turned down is not held while its substitute is confirmed.
      given = exchange.substitute?.(given) ?? claim.grow(weightOf(given), !isSafe(request.code)) ?? given;
      const block = acknowledging(block1, await this.#downloads.begin(exchange, request, given));
      onSent?.(block);
      if (!observer || !updates || !isSuccess(block.code) || !this.observers.accept(observer, given)) {
        if (observer) this.observers.remove(observer);
        return await exchange.respond(block);
      }
      const confirmed = exchange.respond(this.observers.numbered(observer, block), { confirm: true });
      const first = confirmed.then((isConfirmed) => (isConfirmed ? 'acknowledged' : 'reset'));
      void this.#release(this.observers.follow(observer, given, first, updates), observer, updates);
      isFollowed = true;
      // `follow` deals with a failure.
      return await first.catch(() => undefined);
    } finally {
      if (!isFollowed && (observer ?? updates)) void this.#release(undefined, observer, updates);
    }
  }

  async #run(exchange: Exchange, request: CoapMessage, observe?: AbortSignal): Promise<CoapResponse | undefined> {
    const { code, payload } = request;
    const { channel, multicast, contextName, canPass } = exchange;
    const { peer, local, dtls } = channel;
    const options = withoutOptions(request, ...CONSUMED_OPTIONS);
    try {
      return await this.options.handler({
        code,
        options,
        payload,
        peer,
        local,
        dtls,
        multicast,
        canPass,
        identity: contextName,
        observe,
      });
    } catch (error) {
      return failure(error, this.options);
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
