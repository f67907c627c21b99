import { getOrAdd } from '../../base/collections.js';
import { isKind } from '../../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../../base/limits.js';
import type { Listener, Subscription } from '../../engine/watch.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import type { DeviceClient } from './device-client.js';
import type { DeviceResource } from './device-resource.js';
import type { DeviceReply } from './reply.js';

/** The bridge's observations of one device: one for each Resource, whatever the number of its own observers. */
export class Observations {
  private readonly byPath = new Map<string, Observation>();
  private nextCheck: NodeJS.Timeout | undefined;

  constructor(
    private readonly client: DeviceClient,
    private readonly onLost: () => void,
    private readonly options: LimitOptions,
  ) {}

  subscribe(resource: DeviceResource, listener: Listener): Subscription {
    const observation = getOrAdd(this.byPath, resource.path, () => {
      const limit = limitOf(this.options, 'upstreamResources');
      if (this.byPath.size >= limit) throw overLimit(`observing ${this.client.label}`, 'upstreamResources', limit);
      return new Observation(resource, this.client, () => this.byPath.delete(resource.path));
    });
    this.keepChecking();
    return observation.join(listener);
  }

  /** The whole Resource as the device last reported it, if it is observed and that is still good. */
  stateOf(path: string): TypedMap | undefined {
    return this.byPath.get(path)?.state;
  }

  /** After an UPDATE, whose notification may still be on its way. */
  invalidate(path: string): void {
    this.byPath.get(path)?.report(undefined);
  }

  /** After a restart of the device. */
  renew(): void {
    for (const observation of this.byPath.values()) observation.register();
  }

  close(): void {
    clearTimeout(this.nextCheck);
    for (const observation of this.byPath.values()) observation.end();
  }

  /** A device that has gone or restarted says nothing to its observers, so it is asked while there are any. */
  private keepChecking(): void {
    this.nextCheck ??= setTimeout(() => void this.check(), this.client.timeoutMs).unref();
  }

  private async check(): Promise<void> {
    try {
      if (this.byPath.size > 0) await this.client.check();
    } catch (error) {
      this.onLost();
      for (const observation of this.byPath.values()) observation.fail(error);
    }
    this.nextCheck = undefined;
    if (this.byPath.size > 0) this.keepChecking();
  }
}

class Observation {
  state: TypedMap | undefined;
  private readonly listeners = new Set<Listener>();
  private readonly ready: Promise<void>;
  /** Present until the first registration is answered. */
  private waiting: { resolve(): void; reject(error: unknown): void } | undefined;
  private registration: AbortController | undefined;

  constructor(
    private readonly resource: DeviceResource,
    private readonly client: DeviceClient,
    private readonly onEnd: () => void,
  ) {
    this.ready = new Promise((resolve, reject) => (this.waiting = { resolve, reject }));
    this.register();
  }

  join(listener: Listener): Subscription {
    this.listeners.add(listener);
    const cancel = (): void => {
      if (this.listeners.delete(listener) && this.listeners.size === 0) this.end();
    };
    return { ready: this.ready, cancel };
  }

  register(): void {
    this.registration?.abort();
    this.state = undefined;
    const { signal } = (this.registration = new AbortController());
    this.follow(signal).catch((error: unknown) => {
      if (!signal.aborted) this.fail(error);
    });
  }

  /** Without a state, the listeners' reads ask the device. */
  report(state: TypedMap | undefined): void {
    this.state = state;
    if (!this.waiting) for (const listener of this.listeners) listener.changed();
  }

  fail(error: unknown): void {
    this.waiting?.reject(error);
    this.end();
    for (const listener of this.listeners) listener.failed(error);
  }

  end(): void {
    if (!this.registration) return;
    this.registration.abort();
    this.registration = undefined;
    this.release();
    this.onEnd();
  }

  private release(): void {
    this.waiting?.resolve();
    this.waiting = undefined;
  }

  private async follow(signal: AbortSignal): Promise<void> {
    let properties: string[] | undefined;
    for await (const { reply, observing } of this.client.observe(this.resource.retrieveTarget, signal)) {
      if (signal.aborted) return;
      if (!observing) return this.declined(reply);
      const rep = properties ? wholeIn(reply, properties) : reply.representation();
      if (rep) properties = Object.keys(rep);
      this.report(rep);
      this.release();
    }
  }

  private declined(reply: DeviceReply): void {
    // The read that waits meets the same refusal, and knows what it means.
    if (this.waiting && !(reply.isSuccess && this.resource.isObservable)) return this.end();
    this.release();
    this.fail(reply.isSuccess ? reply.nonsense('a response that does not observe') : reply.refusal());
  }
}

/** A notification may hold only what changed, or come through another interface. Then it is only a trigger. */
function wholeIn(notification: DeviceReply, properties: readonly string[]): TypedMap | undefined {
  try {
    const rep = notification.representation();
    return properties.every((property) => Object.hasOwn(rep, property)) ? rep : undefined;
  } catch (error) {
    if (isKind(error, 'upstream')) return undefined;
    throw error;
  }
}
