import { Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import type { HeaderFields } from '../../base/headers.js';

export interface HttpReply {
  readonly status: number;
  readonly headers: HeaderFields;
  /** Names and values in turn, in their own case and order. */
  readonly rawHeaders: readonly (Buffer | string)[];
  /** The bytes themselves if they came together with the head. */
  readonly body: Buffer | Readable;
}

/**
 * One request to an HTTP server. Most replies arrive in one piece, and for those the streams and abort signals of
 * undici's `request` cost more than the rest of the exchange. So this makes a stream only for a reply that needs one.
 *
 * @example
 * const exchange = new Exchange();
 * const { status, body } = await exchange.send(pool, { method: 'GET', path: '/' });
 */
export class Exchange implements Dispatcher.DispatchHandler {
  private controller: Dispatcher.DispatchController | undefined;
  private waiting: { resolve(reply: HttpReply): void; reject(error: Error): void } | undefined;
  private head: Omit<HttpReply, 'body'> | undefined;
  private readonly chunks: Buffer[] = [];
  private stream: Readable | undefined;
  private isComplete = false;
  private abortedFor: Error | undefined;

  /** Resolves when the reply begins. If it rejects, it may be called again. */
  send(dispatcher: Dispatcher, options: Dispatcher.DispatchOptions): Promise<HttpReply> {
    return new Promise((resolve, reject) => {
      if (this.abortedFor) return reject(this.abortedFor);
      this.waiting = { resolve, reject };
      this.controller = undefined;
      dispatcher.dispatch(options, this);
    });
  }

  /** Fails the request, or the reply's stream. A request that still waits for its connection is never sent. */
  abort(reason: Error): void {
    if (this.isComplete) return;
    this.abortedFor ??= reason;
    if (this.controller) this.controller.abort(reason);
    else this.waiting?.reject(reason);
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.controller = controller;
    if (this.abortedFor) controller.abort(this.abortedFor);
  }

  onResponseStart({ rawHeaders }: Dispatcher.DispatchController, status: number, headers: HeaderFields): void {
    if (status < 200) return;
    this.head = { status, headers, rawHeaders: Array.isArray(rawHeaders) ? rawHeaders : [] };
    // By then the parser has gone through all that arrived with the head.
    void Promise.resolve().then(() => this.begin());
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    if (!this.stream) this.chunks.push(chunk);
    else if (!this.stream.push(chunk)) controller.pause();
  }

  onResponseEnd(): void {
    this.isComplete = true;
    this.stream?.push(null);
  }

  onResponseError(_controller: unknown, error: Error): void {
    if (!this.head) return this.waiting?.reject(error);
    this.begin();
    this.stream?.destroy(error);
  }

  private begin(): void {
    const { head, waiting, chunks } = this;
    if (!head || !waiting) return;
    this.waiting = undefined;
    const arrived = Buffer.concat(chunks.splice(0));
    const { status, headers, rawHeaders } = head;
    waiting.resolve({ status, headers, rawHeaders, body: this.isComplete ? arrived : this.streamFrom(arrived) });
  }

  private streamFrom(arrived: Buffer): Readable {
    this.stream = new Readable({
      read: () => this.controller?.resume(),
      destroy: (error, done) => {
        this.abort(error ?? new Error('the reply is no longer wanted'));
        done(error);
      },
    });
    // It may fail before anyone reads it. Whoever does so later still learns of that.
    this.stream.on('error', () => undefined);
    if (arrived.length > 0) this.stream.push(arrived);
    return this.stream;
  }
}
