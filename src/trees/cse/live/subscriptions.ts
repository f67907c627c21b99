import { getOrAdd } from '../../../base/collections.js';
import { TaskGroup } from '../../../base/concurrency.js';
import { BridgeError } from '../../../base/error.js';
import { limitOf, type LimitOptions } from '../../../base/limits.js';
import { isMap, type Value, type ValueMap } from '../../../base/value.js';
import type { Store } from '../../../stores/store.js';
import { ENVELOPE } from '../link.js';
import type { Read } from '../read.js';
import type { OnChange } from './found-changes.js';
import { isOwnSubscription } from './own-subscriptions.js';
import { SubscriptionNotes } from './subscription-notes.js';
import type { SubscriptionRequests } from './subscription-requests.js';
import { CseSubscription, type Subscriber, type SubscriptionHost } from './subscription.js';
import { timingOf, waitAtMost, type TimingOptions } from './timing.js';

export interface SubscriptionOptions extends LimitOptions, TimingOptions {
  /** The name of the CSEBase. */
  readonly cse: string;
  readonly store: Store;
  /** Hears of each change that comes to light, before any observer does. */
  readonly onChange: OnChange;
  readonly onError: (error: unknown) => void;
}

/** The bridge's subscriptions on one CSE: one for each originator and resource, for as long as it has subscribers. */
export class Subscriptions {
  private readonly byResource = new Map<string, CseSubscription>();
  private readonly byToken = new Map<string, CseSubscription>();
  /** The removals under way, by the name of the subscription. */
  private readonly removals = new Map<string, Promise<void>>();
  private readonly host: Omit<SubscriptionHost, 'urlPrefix'>;
  private urlPrefix: string | undefined;
  private sweeping: Promise<void>;
  private timer: NodeJS.Timeout | undefined;
  private isClosed = false;

  /** Starts to remove what earlier runs left behind. */
  constructor(
    requests: SubscriptionRequests,
    private readonly options: SubscriptionOptions,
  ) {
    this.host = {
      requests,
      notes: new SubscriptionNotes(options.store, options.cse),
      timing: timingOf(options),
      tasks: new TaskGroup(limitOf(options, 'upstreamConcurrency')),
      // A CSE or a store that is away is tried again, and is not the bridge's fault.
      report: (error) => (error instanceof BridgeError || this.isClosed ? undefined : options.onError(error)),
    };
    this.sweeping = this.sweep();
  }

  /** Says where notifications are to go: to this URL, followed by a token. Until then nothing is subscribed to. */
  receiveAt(urlPrefix: string): void {
    this.urlPrefix = urlPrefix;
  }

  get canSubscribe(): boolean {
    return this.urlPrefix !== undefined && !this.isClosed;
  }

  /** `read` has just succeeded, so its credentials are the best to keep the subscription with. */
  join(read: Read, parent: string, subscriber: Subscriber): CseSubscription {
    const { fr: originator, [ENVELOPE]: envelope } = read;
    const subscription = getOrAdd(this.byResource, keyOf(originator, parent), () => {
      const created = new CseSubscription(originator, parent, { ...this.host, urlPrefix: this.urlPrefix ?? '' });
      this.byToken.set(created.token, created);
      return created;
    });
    subscription.envelope = envelope;
    subscription.subscribers.add(subscriber);
    return subscription;
  }

  leave(subscription: CseSubscription, subscriber: Subscriber): void {
    subscription.subscribers.delete(subscriber);
    if (subscription.subscribers.size === 0) this.end(subscription);
  }

  expects(token: string): boolean {
    return this.byToken.has(token);
  }

  /** Takes a notification (TS-0004, clause 7.5.1). One whose content is unknown counts as a change. */
  receive(token: string, content: ValueMap | undefined): void {
    const subscription = this.byToken.get(token);
    if (!subscription) return;
    subscription.isHeard = true;
    const { vrq, sud, nev } = mapOf(content?.['m2m:sgn']);
    const { net, rep } = mapOf(nev);
    // Mobius 2 has a root element of its own for a deleted child, so the name has to tell.
    if (vrq === true || Object.values(mapOf(rep)).some(isOwnSubscription)) return;
    this.options.onChange(sud === true ? undefined : subscription.events.writeOf(net, mapOf(rep)));
    for (const subscriber of subscription.subscribers) subscriber.notified();
    if (sud === true) subscription.check();
  }

  /** Removes all subscriptions. What the CSE does not let go of in time is left to the next start. */
  async close(): Promise<void> {
    this.isClosed = true;
    clearTimeout(this.timer);
    for (const subscription of this.byResource.values()) this.end(subscription);
    const work = Promise.all([this.sweeping, ...this.removals.values()]);
    await waitAtMost(limitOf(this.options, 'upstreamTimeoutMs'), work);
  }

  private end(subscription: CseSubscription): void {
    const { originator, parent, name } = subscription.place;
    if (this.byResource.get(keyOf(originator, parent)) !== subscription) return;
    this.byResource.delete(keyOf(originator, parent));
    const removal = subscription.end().then(() => {
      // The CSE may notify of the removal itself, and should get an answer.
      this.byToken.delete(subscription.token);
      this.removals.delete(name);
    });
    this.removals.set(name, removal);
  }

  /** Removes subscriptions that are noted and have no owner, now and from time to time. */
  private async sweep(): Promise<void> {
    const { requests, notes, timing } = this.host;
    const report = (error: unknown): void => this.host.report(error);
    const noted = (await notes.unclaimed().catch(report)) ?? [];
    const inUse = new Set([...this.byToken.values()].map(({ place }) => place.name));
    for (const place of noted.filter(({ name }) => !inUse.has(name))) {
      await requests
        .remove(place)
        .then(() => notes.remove(place))
        .catch(report);
    }
    if (!this.isClosed) this.timer = setTimeout(() => void (this.sweeping = this.sweep()), timing.checkMs).unref();
  }
}

function keyOf(originator: string, parent: string): string {
  return JSON.stringify([originator, parent]);
}

function mapOf(value: Value | undefined): ValueMap {
  return isMap(value) ? value : {};
}
