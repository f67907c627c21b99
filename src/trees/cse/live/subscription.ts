import { randomBytes } from 'node:crypto';
import type { TaskGroup } from '../../../base/concurrency.js';
import type { Envelope } from '../../../translators/onem2m/envelope.js';
import { Events } from './found-changes.js';
import { newSubscriptionName } from './own-subscriptions.js';
import type { SubscriptionNotes } from './subscription-notes.js';
import type { SubscriptionPlace, SubscriptionRequests } from './subscription-requests.js';
import type { Timing } from './timing.js';

export interface Subscriber {
  /** The CSE has told of a change. */
  notified(): void;
  /** The subscription has come or gone, so a change may have been missed. */
  wake(): void;
}

/** What all subscriptions share. */
export interface SubscriptionHost {
  readonly requests: SubscriptionRequests;
  readonly notes: SubscriptionNotes;
  readonly timing: Timing;
  readonly tasks: TaskGroup;
  /** A subscription's token completes it to its notificationURI. */
  readonly urlPrefix: string;
  report(error: unknown): void;
}

/** Keeps one <subscription> in being, for one originator on one resource, whatever the CSE does to it. */
export class CseSubscription {
  /** Whoever knows it can make the bridge read again, and nothing more. */
  readonly token = randomBytes(16).toString('hex');
  readonly place: SubscriptionPlace;
  readonly events: Events;
  readonly subscribers = new Set<Subscriber>();
  /** Settles after the first try to create it. */
  readonly ready: Promise<void>;
  /** Whether the CSE has shown that it reaches the URL. Not every CSE verifies that. */
  isHeard = false;
  /** That of one of its observers. It is no part of `place`, which is stored. */
  envelope: Envelope | undefined;
  private address: string | undefined;
  private expiry = 0;
  private isNoted = false;
  private isFailing = false;
  private isEnded = false;
  private isQueued = false;
  private work = Promise.resolve();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    originator: string,
    parent: string,
    private readonly host: SubscriptionHost,
  ) {
    this.place = { originator, parent, name: newSubscriptionName() };
    this.events = new Events(parent);
    this.check();
    this.ready = this.work;
  }

  get exists(): boolean {
    return this.address !== undefined;
  }

  /** Whether notifications can be relied on. */
  get isActive(): boolean {
    return this.exists && this.isHeard && !this.isFailing;
  }

  /** Renews the subscription, or creates it if it is not there. */
  check(): void {
    if (this.isQueued) return;
    this.isQueued = true;
    this.enqueue(async () => {
      this.isQueued = false;
      clearTimeout(this.timer);
      if (!this.isEnded) await this.maintain();
    });
  }

  /** Never rejects. If the subscription cannot be removed now, its note stays for a later sweep. */
  end(): Promise<void> {
    this.isEnded = true;
    this.enqueue(async () => {
      clearTimeout(this.timer);
      if (!this.isNoted) return;
      if (this.exists || this.isFailing) await this.requests.remove(this.place, this.address);
      await this.host.notes.remove(this.place);
    });
    return this.work;
  }

  private get requests(): SubscriptionRequests {
    return this.host.requests.inEnvelope(this.envelope);
  }

  private enqueue(task: () => Promise<void>): void {
    const guarded = (): Promise<void> => task().catch((error: unknown) => this.host.report(error));
    this.work = this.work.then(() => this.host.tasks.run(guarded));
  }

  private async maintain(): Promise<void> {
    const { pollMs, checkMs } = this.host.timing;
    const wasActive = this.isActive;
    let isNew = false;
    try {
      await this.renew();
      isNew = !this.exists && (await this.create());
      this.isFailing = false;
    } catch (error) {
      this.isFailing = true;
      this.host.report(error);
    }
    this.timer = setTimeout(() => this.check(), this.isFailing ? pollMs : checkMs).unref();
    if (isNew || wasActive !== this.isActive) for (const subscriber of this.subscribers) subscriber.wake();
  }

  /** Leaves no address if a new subscription is needed. */
  private async renew(): Promise<void> {
    if (this.address === undefined) return;
    const { timing } = this.host;
    const expiry = Date.now() + timing.lifetimeMs;
    const outcome = await this.requests.renew(this.place, this.address, expiry);
    if (outcome === 'renewed') this.expiry = expiry;
    // One that may not be updated serves until it expires.
    else if (outcome === 'gone' || Date.now() > this.expiry) this.address = undefined;
  }

  private async create(): Promise<boolean> {
    const { notes, timing, urlPrefix } = this.host;
    if (!this.isNoted) await notes.add(this.place);
    this.isNoted = true;
    this.expiry = Date.now() + timing.lifetimeMs;
    this.address = await this.requests.create(this.place, urlPrefix + this.token, this.expiry);
    return this.exists;
  }
}
