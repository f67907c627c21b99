import { createHash } from 'node:crypto';
import { createSocket, type Socket } from 'node:dgram';
import { setTimeout as sleep } from 'node:timers/promises';
import { blockOption, getBlock } from '../../src/coap/block.js';
import { decode, decodeHeader, encode, encodeEmpty, type Packet } from '../../src/coap/datagram/packet.js';
import {
  type Address,
  CoapClient,
  type CoapClientOptions,
  type CoapHandler,
  type CoapMessage,
  type CoapOption,
  type CoapRequest,
  CoapServer,
  type CoapServerOptions,
  METHOD,
  OPTION,
  type Refusal,
  uintOption,
} from '../../src/coap/index.js';
import type { MulticastOptions } from '../../src/coap/server/multicast.js';

export const LOOPBACK = '127.0.0.1';
export const FORMAT = uintOption(OPTION.contentFormat, 320);
export const REGISTER = uintOption(OPTION.observe, 0);
/** Short enough to wait out, for tests in which something must be given up on. */
export const IMPATIENT = { ackTimeoutMs: 20, maxRetransmit: 2 };

const cleanups: (() => unknown)[] = [];
afterEach(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
});

export function afterTest(cleanup: () => unknown): void {
  cleanups.push(cleanup);
}

/** Bytes that differ from block to block and from seed to seed. */
export function bytes(length: number, seed = 'a'): Buffer {
  return createHash('shake128', { outputLength: length }).update(seed).digest();
}

export function message(code: string, payload: Buffer | string = '', ...options: CoapOption[]): CoapMessage {
  return { code, options, payload: Buffer.from(payload) };
}

export const content = (payload: Buffer | string, ...options: CoapOption[]) => message('2.05', payload, ...options);
export const get = (...options: CoapOption[]) => message(METHOD.GET, '', ...options);
export const echo: CoapHandler = async ({ payload }) => content(payload);

export function block2(number: number, size = 1024, more = false): CoapOption {
  return blockOption(OPTION.block2, { offset: number * size, size, more });
}

/** The request that carries one block of `body`. */
export function blockOf(method: string, body: Buffer, number: number, ...options: CoapOption[]): CoapMessage {
  const block = { offset: number * 1024, size: 1024, more: (number + 1) * 1024 < body.length };
  const payload = body.subarray(block.offset, block.offset + 1024);
  return message(method, payload, FORMAT, blockOption(OPTION.block1, block), ...options);
}

export async function until(condition: () => unknown): Promise<void> {
  for (const deadline = Date.now() + 60_000; !condition(); await sleep(2)) {
    if (Date.now() > deadline) throw new Error(`never came true: ${condition}`);
  }
}

export function gate(): { opened: Promise<void>; open(): void } {
  let open!: () => void;
  return { opened: new Promise((resolve) => (open = resolve)), open };
}

export function openClient(options?: CoapClientOptions): CoapClient {
  const client = new CoapClient(options);
  afterTest(() => client.close());
  return client;
}

/** A server, what its handler and `onError` were given, and a raw peer that talks to it. */
export async function serve(
  handler: CoapHandler,
  options: CoapServerOptions & { multicast?: MulticastOptions } = {},
  host = LOOPBACK,
) {
  const requests: CoapRequest[] = [];
  const errors: unknown[] = [];
  const refusals: Refusal[] = [];
  const recording: CoapHandler = (request) => (requests.push(request), handler(request));
  const timing = { transferTurnMs: 20, ...options.timing };
  const server = new CoapServer(recording, {
    onError: (error) => errors.push(error),
    onRefusal: (refusal) => refusals.push(refusal),
    ...options,
    timing,
  });
  const { port } = await server.listen(host, 0, options.multicast);
  afterTest(() => server.close());
  return { server, port, requests, errors, refusals, target: { host: LOOPBACK, port }, peer: await RawPeer.open(port) };
}

/** A server whose observers get what is pushed to it. */
export async function serveUpdates(first: CoapMessage, options?: CoapServerOptions) {
  const source = { pending: [] as (CoapMessage | Error | 'end')[], pulls: 0, released: 0 };
  const served = await serve(async ({ observe }) => {
    const iterator: AsyncIterator<CoapMessage> = {
      async next() {
        source.pulls++;
        await until(() => source.pending.length > 0 || observe?.aborted);
        const value = observe?.aborted ? 'end' : source.pending.shift()!;
        if (value instanceof Error) throw value;
        return value === 'end' ? { done: true, value } : { value };
      },
      return: async () => (source.released++, { done: true, value: undefined }),
    };
    return { ...first, updates: observe && { [Symbol.asyncIterator]: () => iterator } };
  }, options);
  return { ...served, source, push: (update: CoapMessage | Error | 'end') => source.pending.push(update) };
}

export type Received = Packet & CoapMessage & { from: Address };

/** A socket that sends exactly what a test says, as a client or as a server. */
export class RawPeer {
  readonly inbox: Received[] = [];
  #count = 0;

  private constructor(
    readonly socket: Socket,
    private readonly remotePort: number,
  ) {
    socket.on('message', (datagram, from) => {
      const packet = decode(datagram, decodeHeader(datagram)!)!;
      this.inbox.push({ ...packet, ...packet.message, from });
    });
  }

  static async open(remotePort = 0, address = LOOPBACK): Promise<RawPeer> {
    const socket = createSocket('udp4');
    await new Promise<void>((resolve) => socket.bind(0, address, resolve));
    afterTest(() => socket.close());
    return new RawPeer(socket, remotePort);
  }

  get target(): { host: string; port: number } {
    return { host: LOOPBACK, port: this.socket.address().port };
  }

  sendRaw(datagram: Buffer, port = this.remotePort): void {
    this.socket.send(datagram, port, LOOPBACK);
  }

  /** By default confirmable, with a new Message ID and a new token. */
  send(message: CoapMessage, fields: Partial<Packet> = {}, port?: number): Packet {
    const id = ++this.#count;
    const packet: Packet = { type: 'CON', id, token: id.toString(16).padStart(8, '0'), ...fields, message };
    this.sendRaw(encode(packet), port);
    return packet;
  }

  async next(): Promise<Received> {
    await until(() => this.inbox.length > 0);
    return this.inbox.shift()!;
  }

  settle(type: 'ACK' | 'RST', { id, from }: Received): void {
    this.sendRaw(encodeEmpty(type, id), from.port);
  }

  /** The next response, piggybacked or separate, acknowledged if it must be. */
  async response(): Promise<Received> {
    const received = await this.next();
    if (received.type === 'CON') this.settle('ACK', received);
    return received.type === 'ACK' && received.code === '0.00' ? this.response() : received;
  }

  ask(message: CoapMessage, fields?: Partial<Packet>): Promise<Received> {
    this.send(message, fields);
    return this.response();
  }

  /** Piggybacks a response on the next request, and returns that request. */
  async answer(response: CoapMessage): Promise<Received> {
    const request = await this.next();
    this.send(response, { type: 'ACK', id: request.id, token: request.token }, request.from.port);
    return request;
  }

  /** Sends every block of a body, and gives the last response. */
  async upload(method: string, body: Buffer, ...options: CoapOption[]): Promise<Received> {
    for (let number = 0; ; number++) {
      const response = await this.ask(blockOf(method, body, number, ...options));
      if (response.code !== '2.31') return response;
    }
  }

  /** Fetches the blocks after `first` by repeating `request`. */
  async download(first: Received, request: CoapMessage): Promise<Buffer> {
    const chunks = [first.payload];
    for (let block = getBlock(first, OPTION.block2); block?.more;) {
      const reply = await this.ask({ ...request, options: [...request.options, block2(chunks.length, block.size)] });
      expect(reply.code).toBe(first.code);
      chunks.push(reply.payload);
      block = getBlock(reply, OPTION.block2);
    }
    return Buffer.concat(chunks);
  }

  /** What the server sends before it has answered a ping. */
  async beforePong(): Promise<Received[]> {
    const { id } = this.send(message('0.00'), { token: '' });
    const isPong = (received: Received) => received.type === 'RST' && received.id === id;
    await until(() => this.inbox.some(isPong));
    await sleep(20);
    return this.inbox.splice(0).filter((received) => !isPong(received));
  }
}
