import { isKind } from '../../base/error.js';
import { Mailbox } from '../mailbox.js';
import { type CoapMessage, isSuccess, withOptions } from '../message.js';
import { getUint, OBSERVE, OPTION, uintOption } from '../options.js';
import type { CoapTiming } from '../settings.js';
import { askWithin, upload } from './blocks.js';
import type { Bystander, CoapReply, Conversation } from './conversation.js';
import type { Deadline } from './scopes.js';

export interface CoapNotification extends CoapReply {
  /** False on the last item: the server refused the registration if it is also the first, or else ended it. */
  readonly observing: boolean;
}

/** What an observation needs of its client. */
export interface ObservationContext {
  readonly request: CoapMessage;
  readonly timing: CoapTiming;
  /** Cancels the observation. */
  readonly signal: AbortSignal;
  begin(bystander: Bystander): Conversation;
  /** Runs `work` under the request's deadline. */
  timed<T>(work: (deadline: Deadline) => Promise<T>): Promise<T>;
  /** Fetches the rest of a notification, under another token. The first is awaited, as any response is. */
  complete(head: CoapReply, isAwaited: boolean): Promise<CoapReply>;
}

const DEFAULT_MAX_AGE_SECONDS = 60;
const LONGEST_MAX_AGE_SECONDS = 24 * 3600;
const HALF_OF_SEQUENCE = 2 ** 23;
const SEQUENCE_VALID_MS = 128_000;

/** One observation, as its client sees it (RFC 7641, 3). */
export class Observation {
  readonly #conversation: Conversation;
  readonly #mailbox: Mailbox<CoapReply | 'disconnected'>;
  #latest: { sequence: number; at: number } | undefined;
  #isRegistered = false;
  #isEndedByServer = false;
  #cancelled: Promise<void> | undefined;

  constructor(private readonly context: ObservationContext) {
    this.#mailbox = new Mailbox(context.signal);
    this.#conversation = context.begin({
      unasked: (reply) => this.#offer(reply),
      disconnected: () => {
        this.#isRegistered = false;
        if (!this.#isEndedByServer) this.#mailbox.put('disconnected');
      },
    });
  }

  async *notifications(): AsyncGenerator<CoapNotification, void> {
    const { signal } = this.context;
    let previous: CoapReply | undefined;
    let head = await this.#register();
    while (!signal.aborted) {
      let reply;
      try {
        reply = await this.context.complete(head, previous === undefined);
      } catch (error) {
        if (!previous || !isKind(error, 'timeout')) throw error;
        // On a bad link every transmission of one block can be lost, while the server is still there.
        head = await this.#register();
        continue;
      }
      const observing = isNotification(head) && isSuccess(reply.code);
      // A server repeats the state to check on its observer, and in answer to a renewed registration.
      if (!observing || !previous?.payload.equals(reply.payload)) yield { ...reply, observing };
      if (!observing) return;
      previous = reply;
      head = await this.#after(head);
    }
  }

  /** Deregisters (3.6). Should that be lost, the next notification is rejected, which has the same effect. */
  cancel(): Promise<void> {
    return (this.#cancelled ??= this.#deregister().finally(() => this.#conversation.end()));
  }

  async #after(head: CoapReply): Promise<CoapReply> {
    const { ackTimeoutMs, reregisterMs } = this.context.timing;
    const maxAge = Math.min(getUint(head, OPTION.maxAge) ?? DEFAULT_MAX_AGE_SECONDS, LONGEST_MAX_AGE_SECONDS);
    // Silence past Max-Age may mean that the server has forgotten us, or is gone (3.3.1).
    let next = await this.#mailbox.take(maxAge * 1000 + reregisterMs);
    // The pause keeps the clients of a full server from pushing each other out as fast as they can shake hands.
    if (next === 'disconnected') next = await this.#mailbox.take(ackTimeoutMs);
    return typeof next === 'object' ? next : this.#register();
  }

  async #deregister(): Promise<void> {
    if (!this.#isRegistered || this.#isEndedByServer) return;
    const signal = AbortSignal.timeout(this.context.timing.ackTimeoutMs);
    await this.#send(OBSERVE.deregister, { signal, progress: () => undefined }).catch(() => undefined);
  }

  async #register(): Promise<CoapReply> {
    // A server that has restarted counts from anywhere.
    this.#latest = undefined;
    this.#isRegistered = false;
    const reply = await this.context.timed((deadline) => this.#send(OBSERVE.register, deadline));
    this.#isRegistered = true;
    this.#offer(reply);
    const latest = await this.#mailbox.take(0);
    if (latest === 'disconnected') this.#mailbox.put(latest);
    return typeof latest === 'object' ? latest : reply;
  }

  #send(observe: number, deadline: Deadline): Promise<CoapReply> {
    const ask = askWithin(this.#conversation, deadline);
    return upload(ask, withOptions(this.context.request, uintOption(OPTION.observe, observe)));
  }

  /** Keeps a response unless a newer one has overtaken it (3.4). */
  #offer(reply: CoapReply): void {
    if (this.#isEndedByServer) return;
    const sequence = getUint(reply, OPTION.observe) ?? 0;
    const at = performance.now();
    if (!isNotification(reply)) this.#isEndedByServer = true;
    else if (this.#latest && at <= this.#latest.at + SEQUENCE_VALID_MS) {
      const ahead = (sequence - this.#latest.sequence) & (2 * HALF_OF_SEQUENCE - 1);
      if (ahead === 0 || ahead >= HALF_OF_SEQUENCE) return;
    }
    this.#latest = { sequence, at };
    this.#mailbox.put(reply);
  }
}

function isNotification(reply: CoapReply): boolean {
  return isSuccess(reply.code) && getUint(reply, OPTION.observe) !== undefined;
}
