import { toBinary } from 'coap/dist/lib/option_converter.js';
import { groupBy } from '../../base/collections.js';
import { contentFormatOf } from '../content-formats.js';
import type { Delivery } from '../datagram/endpoint.js';
import { optionNumberOf } from '../datagram/packet.js';
import { peerOf } from '../datagram/socket.js';
import { CODE, type CoapMessage, formatAddress } from '../message.js';
import { type CoapOption, OPTION, uintOption, withoutOptions } from '../options.js';
import { type Exchange, ReceivedRequest } from './exchange.js';
import type { StockRequest, StockResponse } from './stock-types.js';

/**
 * A request that a server of the `coap` package has received. That server keeps the message layer and joins the blocks
 * of a body. Large responses and notifications are left to the dispatcher, because the package mixes them up.
 */
export class StockExchange extends ReceivedRequest implements Exchange {
  readonly size = this.weight;
  readonly multicast = false;
  readonly canPass: boolean;
  /** The same for a duplicate. */
  readonly id: string;
  readonly #end: AbortController;
  /** The echo of a body's last block, which its response must carry. */
  readonly #block1: CoapOption[];
  #sentOptions: number[] | undefined;

  /** `pass` hands the request to the server's own listener. */
  constructor(
    request: StockRequest,
    private readonly response: StockResponse,
    private readonly pass?: () => void,
  ) {
    const options = (request.options ?? []).map(({ name, value }) => optionOf(name, value));
    const message = {
      code: request.code,
      options: withoutOptions({ options }, OPTION.block1),
      payload: request.payload,
    };
    const [peer, end] = [peerOf(request.rsinfo), new AbortController()];
    const channel = {
      id: `stock ${formatAddress(peer)}`,
      peer,
      local: { port: 0 },
      closed: end.signal,
      send: () => undefined,
    };
    super(message, channel, request._packet.token?.toString('hex') ?? '', request._packet.confirmable ?? false);
    this.#end = end;
    this.#block1 = options.filter(({ number }) => number === OPTION.block1);
    this.canPass = pass !== undefined;
    this.id = `${this.identity} ${this.token} ${request._packet.messageId ?? ''}`;
  }

  respond(response: CoapMessage | undefined): Promise<boolean> {
    // An option that the bridge does not know may be one that the server's own listener does.
    if (this.pass && (!response || response.code === CODE.badOption)) this.pass();
    else if (response) this.#send({ ...response, options: [...response.options, ...this.#block1] });
    return Promise.resolve(response !== undefined);
  }

  defer(): void {
    // The package acknowledges by its own timer.
  }

  reject(): void {
    this.pass?.();
  }

  /** The package does not report an acknowledgement. It ends the stream after a reset, or when none comes. */
  notify(response: CoapMessage): Promise<Delivery> {
    this.#sendFurther(response, true);
    return Promise.resolve('acknowledged');
  }

  notifyOnce(response: CoapMessage): void {
    this.#sendFurther(response, false);
  }

  #sendFurther(response: CoapMessage, confirmable: boolean): void {
    // Left to itself, the package types the notifications of a non-confirmable registration as acknowledgements.
    if (this.#sentOptions) Object.assign(this.response._packet, { confirmable, ack: false });
    this.#send(response);
  }

  #send({ code, options, payload }: CoapMessage): void {
    const { response } = this;
    if (!this.#sentOptions) this.#takeOver();
    for (const number of this.#sentOptions ?? []) response.setOption(String(number), []);
    const byNumber = groupBy(options, ({ number }) => number);
    for (const [number, each] of byNumber)
      response.setOption(
        String(number),
        each.map(({ value }) => value),
      );
    this.#sentOptions = [...byNumber.keys()];
    response.statusCode = code;
    try {
      // `write` on a stream would add an Observe number of its own, even to an error.
      if (response._doSend) return response._doSend(payload);
      // A payload that is given to `end` would be cut into blocks a second time.
      response.write(payload);
      response.end();
    } catch {
      // The server's socket has been closed.
      this.#end.abort();
    }
  }

  #takeOver(): void {
    const end = (): void => this.#end.abort();
    this.response.on('error', end);
    if (!this.response._doSend) return;
    // The stream's own listener sends an empty response if `write` was never called.
    this.response.removeAllListeners('finish');
    this.response.on('finish', end);
  }
}

/** The package has turned the values of the options that it knows into numbers and text. */
function optionOf(name: string | number, value: unknown): CoapOption {
  const number = optionNumberOf(name);
  if (Buffer.isBuffer(value)) return { number, value };
  if (typeof value !== 'string') return uintOption(number, Number(value));
  if (number !== OPTION.contentFormat && number !== OPTION.accept) return { number, value: Buffer.from(value) };
  const format = contentFormatOf(value);
  return format === undefined ? { number, value: toBinary('Content-Format', value) } : uintOption(number, format);
}
