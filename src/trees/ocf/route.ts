import type { LimitOptions } from '../../base/limits.js';
import { CoapClient, type CoapClientRequest } from '../../coap/index.js';
import type { Origin } from './device-url.js';
import { DeviceReply } from './reply.js';
import { messageFor } from './wire.js';

/** How long a request may take, and what ends it early. */
export type Bounds = Pick<CoapClientRequest, 'signal' | 'timeoutMs'>;

export interface RouteParts {
  /** The device, for messages. */
  readonly label: string;
  readonly origin: Origin;
  readonly options: LimitOptions;
  readonly timeoutMs: number;
  readonly patienceMs: number;
  /** The device has a new port or a new ID. */
  readonly restarted: () => void;
}

/** The way to a device, whose port may change at each of its starts. It leads to no host but the configured one. */
export interface Route {
  /** The port that requests go to, as far as it is known. */
  readonly port: number;
  readonly coap: CoapClient;
  /** Resolves once `port` is known. */
  open?(bounds: Bounds): Promise<void>;
  /** An UPDATE if it has a payload, and otherwise a RETRIEVE. */
  send(target: string, bounds: Bounds, payload?: Buffer): Promise<DeviceReply>;
  /** A RETRIEVE that also finds a device that has restarted. */
  discover(target: string, timeoutMs?: number): Promise<DeviceReply>;
  /** Rejects if the device is down, and reports it if it has restarted. */
  check(): Promise<void>;
  /** Looks for the device while a request waits for it. */
  search(): Promise<void>;
  /** After an error in a request. Resolves to whether the device has been found, so that it is worth asking again. */
  recover?(error: unknown, bounds: Bounds): Promise<boolean>;
  close(): Promise<void>;
}

/** One request to one port. */
export async function exchange(
  coap: CoapClient,
  { label, options, origin }: Pick<RouteParts, 'label' | 'options' | 'origin'>,
  { target, payload, ...details }: Bounds & { port: number; target: string; payload?: Buffer },
): Promise<DeviceReply> {
  const reply = await coap.request({ host: origin.host, ...messageFor(target, payload), ...details });
  return new DeviceReply(reply, { device: label, operation: payload ? 'an UPDATE' : 'a RETRIEVE', target }, options);
}

/**
 * A device listens for discovery on the configured port, but may answer from one that it chose at its start, and
 * IoTivity-lite reports errors only there. So requests go to where the answers come from, and when that falls silent
 * the configured port is asked again.
 */
export class PlainRoute implements Route {
  readonly coap: CoapClient;
  private answersFrom: number | undefined;
  private deviceId: string | undefined;
  private restarts = 0;

  constructor(private readonly parts: RouteParts) {
    this.coap = new CoapClient(parts.options);
  }

  get port(): number {
    return this.answersFrom ?? this.parts.origin.port;
  }

  send(target: string, bounds: Bounds, payload?: Buffer): Promise<DeviceReply> {
    return this.sendTo(this.port, target, bounds, payload);
  }

  discover(target: string, timeoutMs?: number): Promise<DeviceReply> {
    return this.sendTo(this.parts.origin.port, target, { timeoutMs });
  }

  async check(timeoutMs?: number): Promise<void> {
    const { restarts } = this;
    const reply = await this.discover('/oic/d', timeoutMs);
    if (!reply.isSuccess) return;
    const { di } = reply.representation();
    if (restarts === this.restarts && this.deviceId !== undefined && di !== this.deviceId) this.restart();
    if (typeof di === 'string') this.deviceId = di;
  }

  async search(): Promise<void> {
    if (this.port !== this.parts.origin.port) await this.check(this.parts.patienceMs);
  }

  close(): Promise<void> {
    return this.coap.close();
  }

  private async sendTo(port: number, target: string, bounds: Bounds, payload?: Buffer): Promise<DeviceReply> {
    const reply = await exchange(this.coap, this.parts, { port, target, payload, ...bounds });
    if (port === this.parts.origin.port && reply.peer.port !== this.answersFrom) {
      const hasMoved = this.answersFrom !== undefined;
      this.answersFrom = reply.peer.port;
      if (hasMoved) this.restart();
    }
    return reply;
  }

  private restart(): void {
    this.restarts++;
    this.deviceId = undefined;
    this.parts.restarted();
  }
}
