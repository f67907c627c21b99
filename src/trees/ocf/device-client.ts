import { setMaxListeners } from 'node:events';
import { BridgeError, isKind, messageOf, quote } from '../../base/error.js';
import { limitOf, type LimitOptions } from '../../base/limits.js';
import { Unanswered, upstreamTimeout } from '../../base/upstream.js';
import { OCF_FORMAT, OCF_OPTION, OCF_VERSION } from '../../coap/content-formats.js';
import {
  CoapClient,
  METHOD,
  OPTION,
  parseTarget,
  targetOptions,
  uintOption,
  type CoapClientRequest,
  type CoapMessage,
} from '../../coap/index.js';
import type { Origin } from './device-url.js';
import { DeviceReply } from './reply.js';

export interface DeviceEvents {
  /** It answers from a new port, or with a new ID: it has forgotten its observers, and may have other Resources. */
  restarted(): void;
  /** A request got no response. */
  lost(): void;
}

const ACCEPT = [uintOption(OPTION.accept, OCF_FORMAT), uintOption(OCF_OPTION.acceptVersion, OCF_VERSION)];
const CONTENT = [uintOption(OPTION.contentFormat, OCF_FORMAT), uintOption(OCF_OPTION.contentVersion, OCF_VERSION)];
const LONGEST_PATIENCE_MS = 1000;

/**
 * Requests to one device, and to no host but the configured one. A device listens for discovery on the configured
 * port, but may answer from one that it chose at its start, and IoTivity-lite reports errors only there. So requests
 * go to where the answers come from, and when that falls silent the configured port is asked again.
 */
export class DeviceClient {
  readonly label: string;
  readonly timeoutMs: number;
  /** How long silence may last before it raises doubt. */
  readonly patienceMs: number;
  private readonly coap: CoapClient;
  private answersFrom: number | undefined;
  private deviceId: unknown;
  /** Aborted when the device restarts. */
  private life = newLife();
  private isSearching = false;

  constructor(
    name: string,
    readonly origin: Origin,
    private readonly events: DeviceEvents,
    private readonly options: LimitOptions,
  ) {
    this.label = `the OCF device ${quote(name)}`;
    this.timeoutMs = limitOf(options, 'upstreamTimeoutMs');
    this.patienceMs = Math.min(LONGEST_PATIENCE_MS, this.timeoutMs / 4);
    this.coap = new CoapClient(options);
  }

  get port(): number {
    return this.answersFrom ?? this.origin.port;
  }

  /** If the device turns out to have restarted, it is asked again within the same deadline. */
  async retrieve(target: string): Promise<DeviceReply> {
    const deadline = performance.now() + this.timeoutMs;
    for (;;) {
      const { signal } = this.life;
      try {
        const timeoutMs = Math.max(deadline - performance.now(), 0);
        return await this.searchingWhile(this.send(target, { signal, timeoutMs }));
      } catch (error) {
        if (!signal.aborted || performance.now() >= deadline) throw this.lose(error);
      }
    }
  }

  async update(target: string, payload: Buffer): Promise<DeviceReply> {
    try {
      return await this.searchingWhile(this.send(target, { method: METHOD.POST, payload, signal: this.life.signal }));
    } catch (error) {
      throw this.lose(error);
    }
  }

  /** A RETRIEVE on the configured port, which also finds out where the device answers from now. */
  async discover(target: string, timeoutMs?: number): Promise<DeviceReply> {
    try {
      return await this.send(target, { port: this.origin.port, timeoutMs });
    } catch (error) {
      throw this.explain(error);
    }
  }

  /** Rejects if the device is down, and reports it if it has restarted. */
  async check(timeoutMs?: number): Promise<void> {
    const { life } = this;
    const reply = await this.discover('/oic/d', timeoutMs);
    if (!reply.isSuccess) return;
    const { di } = reply.representation();
    if (life === this.life && this.deviceId !== undefined && di !== this.deviceId) this.restart();
    if (typeof di === 'string') this.deviceId = di;
  }

  /** The response to the registration, then each notification. The last has `observing` false. */
  async *observe(target: string, signal: AbortSignal): AsyncGenerator<{ reply: DeviceReply; observing: boolean }> {
    const notifications = this.coap.observe(this.requestFor(target, { signal }));
    try {
      let next = await this.searchingWhile(notifications.next());
      for (; !next.done; next = await notifications.next()) {
        yield { reply: this.replyOf(next.value, 'an Observe', target), observing: next.value.observing };
      }
    } catch (error) {
      throw this.lose(error);
    } finally {
      await notifications.return();
    }
  }

  close(): Promise<void> {
    return this.coap.close();
  }

  private async send(target: string, details: Partial<CoapClientRequest>): Promise<DeviceReply> {
    const request = this.requestFor(target, details);
    const reply = await this.coap.request(request);
    if (request.port === this.origin.port && reply.peer.port !== this.answersFrom) {
      const hasMoved = this.answersFrom !== undefined;
      this.answersFrom = reply.peer.port;
      if (hasMoved) this.restart();
    }
    return this.replyOf(reply, request.payload ? 'an UPDATE' : 'a RETRIEVE', target);
  }

  private requestFor(target: string, details: Partial<CoapClientRequest>): CoapClientRequest {
    const options = [...targetOptions(parseTarget(target)), ...ACCEPT, ...(details.payload ? CONTENT : [])];
    return { host: this.origin.host, port: this.port, options, ...details };
  }

  private replyOf(message: CoapMessage, operation: string, target: string): DeviceReply {
    return new DeviceReply(message, { device: this.label, request: `${operation} of ${quote(target)}` }, this.options);
  }

  private async searchingWhile<T>(waiting: Promise<T>): Promise<T> {
    const timer = setInterval(() => void this.search(), this.patienceMs);
    try {
      return await waiting;
    } finally {
      clearInterval(timer);
    }
  }

  private async search(): Promise<void> {
    if (this.isSearching || this.port === this.origin.port) return;
    this.isSearching = true;
    // The request that waits has its own deadline, and reports the failure.
    await this.check(this.patienceMs).catch(() => undefined);
    this.isSearching = false;
  }

  private restart(): void {
    const { life } = this;
    this.life = newLife();
    this.deviceId = undefined;
    life.abort(new BridgeError('upstream', 'it restarted before it answered'));
    this.events.restarted();
  }

  private lose(error: unknown): unknown {
    this.events.lost();
    return this.explain(error);
  }

  private explain(error: unknown): unknown {
    if (isKind(error, 'timeout')) return upstreamTimeout(this.label, this.options);
    if (!isKind(error, 'upstream')) return error;
    return new Unanswered(`a request to ${this.label} failed: ${messageOf(error)}`, error);
  }
}

function newLife(): AbortController {
  const life = new AbortController();
  // Each request under way listens to it.
  setMaxListeners(0, life.signal);
  return life;
}
