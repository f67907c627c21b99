import type { Listener, Subscription } from '../../engine/watch.js';
import { isTypedMap, type TypedMap } from '../../formats/cbor-double.js';
import type { DeviceClient } from './device-client.js';
import type { DeviceResource } from './device-resource.js';
import type { DeviceReply } from './reply.js';

export interface ObservationEvents {
  changed(): void;
  /** The device has deleted the Resource. */
  deleted(): void;
  ended(): void;
}

/** The bridge's observation of one Resource. It outlasts the Resource, which may come back. */
export class Observation {
  state: TypedMap | undefined;
  /** The device has no such Resource now, and so keeps no observer of it. */
  isAbsent = false;
  private readonly listeners = new Set<Listener>();
  private readonly ready: Promise<void>;
  /** Present until the first registration is answered. */
  private waiting: { resolve(): void; reject(error: unknown): void } | undefined;
  private registration: AbortController | undefined;

  constructor(
    readonly resource: DeviceResource,
    private readonly client: DeviceClient,
    private readonly events: ObservationEvents,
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
    this.isAbsent = false;
    const { signal } = (this.registration = new AbortController());
    this.follow(signal).catch((error: unknown) => {
      if (!signal.aborted) this.fail(error);
    });
  }

  /** Without a state, the listeners' reads ask the device. */
  report(state: TypedMap | undefined): void {
    this.state = state;
    if (this.waiting) return;
    this.events.changed();
    for (const listener of this.listeners) listener.changed();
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
    this.events.ended();
  }

  private release(): void {
    this.waiting?.resolve();
    this.waiting = undefined;
  }

  private async follow(signal: AbortSignal): Promise<void> {
    let properties: string[] | undefined;
    for await (const { reply, observing } of this.client.observe(this.resource.retrieveTarget, signal)) {
      if (signal.aborted) return;
      if (!observing) return this.declined(reply, properties !== undefined);
      const rep = properties ? wholeIn(reply, properties) : reply.representation();
      if (rep) properties = Object.keys(rep);
      this.report(rep);
      this.release();
    }
  }

  private declined(reply: DeviceReply, wasObserving: boolean): void {
    if (reply.code === '4.04') {
      this.isAbsent = true;
      if (wasObserving) this.events.deleted();
      this.report(undefined);
      return this.release();
    }
    // The read that waits meets the same refusal, and knows what it means.
    if (this.waiting && !(reply.isSuccess && this.resource.isObservable)) return this.end();
    this.release();
    this.fail(reply.isSuccess ? reply.nonsense('a response that does not observe') : reply.refusal());
  }
}

/** A notification may hold only what changed, or come through another interface. Then it is only a trigger. */
function wholeIn(notification: DeviceReply, properties: readonly string[]): TypedMap | undefined {
  const rep = notification.contentIfReadable();
  return isTypedMap(rep) && properties.every((property) => Object.hasOwn(rep, property)) ? rep : undefined;
}
