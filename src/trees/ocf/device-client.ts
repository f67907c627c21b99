import { setMaxListeners } from 'node:events';
import { BridgeError, isKind, messageOf, quote } from '../../base/error.js';
import { limitOf, type LimitOptions } from '../../base/limits.js';
import { Unanswered, upstreamTimeout } from '../../base/upstream.js';
import type { DtlsClientSettings } from '../../coap/index.js';
import type { Origin } from './device-url.js';
import { DeviceReply } from './reply.js';
import { PlainRoute, type Route } from './route.js';
import { SecureRoute } from './secure-route.js';
import { messageFor } from './wire.js';

/** Where a device is, and for a secured one, how the bridge proves itself. */
export interface DeviceAccess {
  readonly origin: Origin;
  /** Gives the settings for the next handshake. */
  readonly dtls?: () => DtlsClientSettings;
}

export interface DeviceEvents {
  /** It answers from a new port, or with a new ID: it has forgotten its observers, and may have other Resources. */
  restarted(): void;
  /** A request got no response. */
  lost(): void;
}

const LONGEST_PATIENCE_MS = 1000;

/** Requests to one device, which outlast its restarts. */
export class DeviceClient {
  readonly label: string;
  readonly timeoutMs: number;
  /** How long silence may last before it raises doubt. */
  readonly patienceMs: number;
  private readonly route: Route;
  /** Aborted when the device restarts. */
  private life = newLife();
  private isSearching = false;

  constructor(
    name: string,
    readonly access: DeviceAccess,
    private readonly events: DeviceEvents,
    private readonly options: LimitOptions,
  ) {
    const label = (this.label = `the OCF device ${quote(name)}`);
    const timeoutMs = (this.timeoutMs = limitOf(options, 'upstreamTimeoutMs'));
    const patienceMs = (this.patienceMs = Math.min(LONGEST_PATIENCE_MS, timeoutMs / 4));
    const parts = { label, origin: access.origin, options, timeoutMs, patienceMs, restarted: () => this.restart() };
    this.route = access.dtls ? new SecureRoute(parts, access.dtls) : new PlainRoute(parts);
  }

  get port(): number {
    return this.route.port;
  }

  /** If the device turns out to have restarted, it is asked again within the same deadline. */
  async retrieve(target: string): Promise<DeviceReply> {
    const deadline = performance.now() + this.timeoutMs;
    const rest = (): number => Math.max(deadline - performance.now(), 0);
    for (let hasRecovered = false; ;) {
      const { signal } = this.life;
      try {
        return await this.searchingWhile(this.route.send(target, { signal, timeoutMs: rest() }));
      } catch (error) {
        if (signal.aborted && rest() > 0) continue;
        if (hasRecovered || !(await this.recovers(error, rest()))) throw this.lose(error);
        hasRecovered = true;
      }
    }
  }

  async update(target: string, payload: Buffer): Promise<DeviceReply> {
    try {
      return await this.searchingWhile(this.route.send(target, { signal: this.life.signal }, payload));
    } catch (error) {
      throw this.lose(error);
    }
  }

  discover(target: string): Promise<DeviceReply> {
    return this.explaining(this.route.discover(target));
  }

  /** Rejects if the device is down, and reports it if it has restarted. */
  check(): Promise<void> {
    return this.explaining(this.route.check());
  }

  /** The response to the registration, then each notification. The last has `observing` false. */
  async *observe(target: string, signal: AbortSignal): AsyncGenerator<{ reply: DeviceReply; observing: boolean }> {
    const about = { device: this.label, operation: 'an Observe', target };
    for (let hasRecovered = false; !signal.aborted; hasRecovered = true) {
      await this.explaining(this.route.open?.({}));
      const { coap, port } = this.route;
      const notifications = coap.observe({ host: this.access.origin.host, port, ...messageFor(target), signal });
      try {
        let next = await this.searchingWhile(notifications.next());
        for (; !next.done; next = await notifications.next()) {
          hasRecovered = false;
          yield { reply: new DeviceReply(next.value, about, this.options), observing: next.value.observing };
        }
        return;
      } catch (error) {
        if (hasRecovered || !(await this.recovers(error, this.timeoutMs))) throw this.lose(error);
      } finally {
        await notifications.return();
      }
    }
  }

  close(): Promise<void> {
    return this.route.close();
  }

  /** If the device cannot be found, it is the first error that tells what happened. */
  private async recovers(error: unknown, timeoutMs: number): Promise<boolean> {
    return (await this.route.recover?.(error, { timeoutMs }).catch(() => false)) ?? false;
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
    if (this.isSearching) return;
    this.isSearching = true;
    // The request that waits has its own deadline, and reports the failure.
    await this.route.search().catch(() => undefined);
    this.isSearching = false;
  }

  private restart(): void {
    const { life } = this;
    this.life = newLife();
    life.abort(new BridgeError('upstream', 'it restarted before it answered'));
    this.events.restarted();
  }

  private lose(error: unknown): unknown {
    this.events.lost();
    return this.explain(error);
  }

  private async explaining<T>(work: Promise<T> | T): Promise<T> {
    try {
      return await work;
    } catch (error) {
      throw this.explain(error);
    }
  }

  /** Over DTLS a time-out has several causes, such as a wrong key, and its message names the likely one. */
  private explain(error: unknown): unknown {
    if (!isKind(error, 'timeout', 'upstream')) return error;
    const reason = `a request to ${this.label} failed: ${messageOf(error)}`;
    if (error.kind === 'upstream') return new Unanswered(reason, error);
    return this.access.dtls ? error.restated(reason) : upstreamTimeout(this.label, this.options);
  }
}

function newLife(): AbortController {
  const life = new AbortController();
  // Each request under way listens to it.
  setMaxListeners(0, life.signal);
  return life;
}
