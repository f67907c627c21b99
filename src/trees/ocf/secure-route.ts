import { settlesWithin } from '../../base/concurrency.js';
import { BridgeError, isKind } from '../../base/error.js';
import { CoapClient, type DtlsClientSettings } from '../../coap/index.js';
import type { DeviceReply } from './reply.js';
import { exchange, type Bounds, type Route, type RouteParts } from './route.js';
import { findSecurePort } from './secure-port.js';

/**
 * Everything goes over DTLS, discovery too. Only the secure port is asked for in the clear, unless the URL is a
 * `coaps://` one, which gives it.
 */
export class SecureRoute implements Route {
  coap: CoapClient;
  private readonly plain: CoapClient;
  private securePort: number | undefined;
  private lookup: Promise<void> | undefined;
  private readonly closing = new Set<Promise<void>>();

  constructor(
    private readonly parts: RouteParts,
    private readonly dtls: () => DtlsClientSettings,
  ) {
    this.coap = new CoapClient({ ...parts.options, dtls });
    this.plain = new CoapClient(parts.options);
    if (parts.origin.isSecure) this.securePort = parts.origin.port;
  }

  get port(): number {
    return this.securePort ?? this.parts.origin.port;
  }

  async open(bounds: Bounds): Promise<void> {
    if (this.securePort === undefined) await this.locate(bounds);
  }

  async send(target: string, bounds: Bounds, payload?: Buffer): Promise<DeviceReply> {
    await this.open(bounds);
    return exchange(this.coap, this.parts, { port: this.port, target, payload, ...bounds });
  }

  /** A session that the device has forgotten is silent, and is replaced once a request in it has run out of time. */
  async discover(target: string, timeoutMs = this.parts.timeoutMs): Promise<DeviceReply> {
    const deadline = performance.now() + timeoutMs;
    const rest = (): Bounds => ({ timeoutMs: Math.max(deadline - performance.now(), 0) });
    await this.open({ timeoutMs });
    const { coap } = this;
    try {
      return await this.send(target, { timeoutMs: timeoutMs / 2 });
    } catch (error) {
      if (coap === this.coap && !(await this.recover(error, rest()))) throw error;
      return this.send(target, rest());
    }
  }

  async check(): Promise<void> {
    await this.discover('/oic/d');
  }

  async search(): Promise<void> {
    await this.locate({});
    await this.send('/oic/d', { timeoutMs: this.parts.timeoutMs / 2 });
  }

  /** To DTLS, a closed port and a session that has ended are time-outs too. */
  async recover(error: unknown, bounds: Bounds): Promise<boolean> {
    if (!isKind(error, 'timeout') || this.securePort === undefined || bounds.timeoutMs === 0) return false;
    await this.locate(bounds);
    return true;
  }

  async close(): Promise<void> {
    await Promise.all([this.coap.close(), this.plain.close(), ...this.closing]);
  }

  private async locate({ timeoutMs = this.parts.timeoutMs }: Bounds): Promise<void> {
    if (this.parts.origin.isSecure) return;
    this.lookup ??= this.lookUp().finally(() => (this.lookup = undefined));
    if (!(await settlesWithin(timeoutMs, this.lookup))) throw silence(this.parts);
  }

  private async lookUp(): Promise<void> {
    const { parts } = this;
    const port = await findSecurePort((target) =>
      exchange(this.plain, parts, { port: parts.origin.port, target }).catch((error: unknown) => {
        throw isKind(error, 'timeout') ? silence(parts) : error;
      }),
    );
    if (port === undefined)
      throw new BridgeError('upstream', 'it has credentials in the configuration, but offers no coaps:// endpoint');
    const hasMoved = this.securePort !== undefined && port !== this.securePort;
    this.securePort = port;
    if (!hasMoved) return;
    // The old client would keep its session with the port that the device has left.
    const old = this.coap;
    this.coap = new CoapClient({ ...parts.options, dtls: this.dtls });
    parts.restarted();
    const closed: Promise<void> = old.close().finally(() => this.closing.delete(closed));
    this.closing.add(closed);
  }
}

function silence({ origin }: RouteParts): BridgeError {
  return new BridgeError(
    'timeout',
    `it does not answer the plain discovery of its secure port, on port ${origin.port}`,
  );
}
