import type { IncomingMessage } from 'node:http';
import type { WebSocket } from 'ws';
import { asBridgeError, BridgeError } from '../../base/error.js';
import { limitOf, overLimit } from '../../base/limits.js';
import type { Quota } from '../../base/quota.js';
import { FAILURE } from '../../base/status.js';
import type { ValueMap } from '../../base/value.js';
import type { Format } from '../../formats/format.js';
import { requestIdOf } from '../../services/service.js';
import { OP, type RequestPrimitive } from '../../translators/onem2m/primitive.js';
import type { Connection } from '../../trees/mount.js';
import { credentialsOf } from '../http/credentials.js';
import { InFlight } from '../in-flight.js';
import { readPrimitive, writePrimitive, type Responder, type ResponderOptions, type Sender } from '../primitives.js';

export const TRANSPORT = 'websocket';
/** RFC 6455, section 7.4.1. */
export const CLOSE = { goingAway: 1001, policyViolation: 1008 } as const;

/** So much of what is arriving from a client, or waiting for it, counts against no quota. */
const SMALL_BYTES = 65_536;
/** Of the CSEs' requests that a client has not answered, the latest so many can still be. */
const MOST_UNANSWERED = 1000;
const GOODBYE_MS = 1000;

export interface ClientParts {
  readonly responder: Responder;
  /** For the large messages of all clients, coming and going. */
  readonly buffers: Quota;
  readonly options: ResponderOptions;
}

/** The WebSocket connection of one client. */
export class Client implements Connection {
  readonly caller: string;
  private readonly closing = new AbortController();
  private readonly inFlight: InFlight;
  /** By request identifier, where the response to a CSE's request goes. */
  private readonly unanswered = new Map<unknown, (response: ValueMap) => void>();
  /** A CSE's requests are written as the client writes its own. */
  private isWrapped = false;
  private isAlive = true;
  private arrivingBytes = 0;
  private releaseBuffers: (() => void) | undefined;

  constructor(
    private readonly socket: WebSocket,
    readonly handshake: IncomingMessage,
    private readonly format: Format,
    private readonly parts: ClientParts,
  ) {
    this.caller = handshake.socket.remoteAddress ?? '';
    this.inFlight = new InFlight(parts.options);
    // Ahead of the `ws` package, which ends the count when it has a whole message.
    handshake.socket.prependListener('data', ({ length }: Buffer) => {
      this.isAlive = true;
      this.account(this.arrivingBytes + length);
    });
    socket.on('message', (bytes: Buffer) => this.receive(bytes));
    socket.on('ping', () => this.account(0)).on('pong', () => this.account(0));
    socket.on('error', (error) => this.log(this.faultOf(error)));
    socket.on('close', () => {
      this.closing.abort();
      this.releaseBuffers?.();
      this.releaseBuffers = undefined;
    });
  }

  get closed(): AbortSignal {
    return this.closing.signal;
  }

  deliver(request: ValueMap, respond: (response: ValueMap) => void): void {
    const { socket, unanswered, format, isWrapped } = this;
    if (socket.bufferedAmount > limitOf(this.parts.options, 'messageBytes'))
      return this.drop(new BridgeError('unavailable', 'the client does not take its notifications'));
    try {
      void this.send(writePrimitive(request, { format, isWrapped }));
    } catch (error) {
      const { kind, message } = asBridgeError(error);
      return respond({ rsc: FAILURE[kind].rsc, rqi: request.rqi, pc: { 'm2m:dbg': message } });
    }
    unanswered.set(request.rqi, respond);
    if (unanswered.size > MOST_UNANSWERED) unanswered.delete(unanswered.keys().next().value);
  }

  /** Drops a client that has neither sent nor taken anything since the last call, and pings the others. */
  checkPulse(): void {
    const { socket } = this;
    // While the bridge itself is not reading, a client cannot be heard.
    if (!this.isAlive && !(socket.isPaused && socket.bufferedAmount === 0))
      return this.drop(new BridgeError('timeout', 'the client has not answered a ping'));
    this.isAlive = false;
    socket.ping();
  }

  /** Gives the requests in flight up to `waitMs`. */
  async close(code: number, reason: string, waitMs = 0): Promise<void> {
    if (waitMs > 0) await this.inFlight.finish(waitMs);
    this.closing.abort();
    this.socket.close(code, reason);
    this.socket.resume();
    setTimeout(() => this.socket.terminate(), GOODBYE_MS).unref();
  }

  private receive(bytes: Buffer): void {
    const { socket, inFlight } = this;
    this.account(0);
    if (this.closed.aborted) return;
    const started = inFlight.admit(bytes.length, () => this.take(bytes));
    if (!inFlight.isFull) return;
    socket.pause();
    void started.then(() => inFlight.isFull || socket.resume());
  }

  private async take(bytes: Buffer): Promise<void> {
    const { responder, options } = this.parts;
    const received = readPrimitive(bytes, this.format, options);
    const { parameters } = received;
    if (parameters.rsc !== undefined && parameters.op === undefined) {
      const respond = this.unanswered.get(parameters.rqi);
      if (!respond) return this.log(new BridgeError('malformed', 'the response answers no request'));
      this.unanswered.delete(parameters.rqi);
      return respond(parameters);
    }
    // A write that has arrived is carried out, whether or not its client is still there.
    if (this.closed.aborted && Number(parameters.op) === OP.retrieve) return;
    if (!received.fault) this.isWrapped = received.isWrapped;
    await responder.answer(
      received,
      this.caller,
      (primitive) => this.senderOf(primitive),
      (response) => this.send(response),
    );
  }

  /** The handshake's credentials are judged with each request, so a token that has been withdrawn stops working. */
  private senderOf(given: RequestPrimitive): Sender {
    const { headers } = this.handshake;
    const primitive = { ...given, fr: given.fr ?? headers['x-m2m-origin']?.toString() };
    const message = { primitive, isUntyped: this.format === 'xml', connection: this };
    return { credentials: credentialsOf(this.handshake), headers, message };
  }

  /** Resolves when the network has taken the message, so a client that does not read is soon not read either. */
  private send(bytes: Buffer): Promise<void> {
    return new Promise((resolve) => {
      this.socket.send(bytes, { binary: this.format === 'cbor' }, () => {
        this.isAlive = true;
        this.account();
        resolve();
      });
      this.account();
    });
  }

  private account(arrivingBytes = this.arrivingBytes): void {
    const { socket } = this;
    this.arrivingBytes = arrivingBytes;
    this.releaseBuffers?.();
    this.releaseBuffers = undefined;
    const bytes = arrivingBytes + socket.bufferedAmount;
    try {
      if (bytes > SMALL_BYTES && socket.readyState === socket.OPEN)
        this.releaseBuffers = this.parts.buffers.take(bytes);
    } catch (error) {
      this.drop(asBridgeError(error));
    }
  }

  private faultOf({ code, message }: Error & { code?: string }): BridgeError {
    const limit = limitOf(this.parts.options, 'messageBytes');
    return code === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH'
      ? overLimit('the message', 'messageBytes', limit)
      : new BridgeError('malformed', message);
  }

  private drop(why: BridgeError): void {
    this.log(why);
    this.closing.abort();
    this.socket.terminate();
  }

  /** For what no response can tell. */
  private log({ kind, message: reason }: BridgeError): void {
    const { caller } = this;
    const requestId = requestIdOf(undefined);
    this.parts.options.onAnswer({ requestId, transport: TRANSPORT, status: FAILURE[kind].rsc, ms: 0, caller, reason });
  }
}
