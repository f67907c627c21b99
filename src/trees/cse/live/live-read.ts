import type { TaskGroup } from '../../../base/concurrency.js';
import { isOutOfReach } from '../../../base/upstream.js';
import { sameValue } from '../../../base/value.js';
import type { Listener } from '../../../engine/watch.js';
import type { ResponsePrimitive } from '../../../translators/onem2m/primitive.js';
import { answerTo, isOutage, type Read, type Reader } from '../read.js';
import { coverageOf } from './coverage.js';
import { writeBetween, type OnChange } from './found-changes.js';
import type { CseSubscription, Subscriber } from './subscription.js';
import type { Subscriptions } from './subscriptions.js';
import { waitAtMost, type Timing } from './timing.js';

/** What all live reads share. */
export interface LiveReadHost {
  readonly reader: Reader;
  readonly subscriptions: Subscriptions;
  readonly timing: Timing;
  /** Bounds the reads that no observer is waiting for. */
  readonly tasks: TaskGroup;
  /** Hears of each change that a read finds, before any observer does. */
  readonly onChange: OnChange;
}

type Outcome = { readonly response: ResponsePrimitive } | { readonly error: unknown };

/** A CSE may notify of a change before it shows it. This is how long it gets to catch up. */
const CATCH_UP_MS = 250;
/** How long a first value waits for its subscription. A CSE that cannot reach the bridge may take long to say so. */
const SUBSCRIBING_MS = 1000;

/** One RETRIEVE that is being observed. It reads once for all of its observers, and tells them if the result differs. */
export class LiveRead implements Subscriber {
  readonly listeners = new Set<Listener>();
  private subscriptions = new Map<string, CseSubscription>();
  private outcome: Outcome | undefined;
  /** What observers got last, and keep while the CSE is away. A later outcome may hold a step of a patch. */
  private shown: ResponsePrimitive | undefined;
  /** The newest read, which may be over, under way, or waiting for the one before it. */
  private newest: Promise<Outcome> | undefined;
  private isWaiting = false;
  private isReading = false;
  /** Something may have changed since the newest read began. */
  private isStale = false;
  private isNotified = false;
  private isQueued = false;
  private isClosed = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly request: Read,
    private readonly host: LiveReadHost,
    private readonly isPollOnly: boolean,
  ) {}

  /** A new observer gets nothing older than itself, as the originator may have lost the right to read since. */
  async response(isNewObserver: boolean): Promise<ResponsePrimitive> {
    const standIn = isNewObserver ? undefined : this.shown;
    if (standIn && this.outcome && isAway(this.outcome)) return standIn;
    if (isNewObserver && !this.isReading) this.isStale = true;
    const outcome = await this.refresh();
    if (standIn && isAway(outcome)) return this.shown ?? standIn;
    if ('error' in outcome) throw outcome.error;
    if (!isAway(outcome)) this.shown = outcome.response;
    return outcome.response;
  }

  notified(): void {
    this.isNotified = true;
    this.wake();
  }

  wake(): void {
    this.isStale = true;
    if (this.isQueued) return;
    this.isQueued = true;
    void this.host.tasks.run(async () => {
      // However often it is woken during a read, it takes only this one place in the queue.
      await this.newest;
      this.isQueued = false;
      if (!this.isClosed) await this.refresh();
    });
  }

  /**
   * A write has gone through the bridge. If it matters here, a subscription will say so, but an observer that reads
   * this along with other resources may ask before then.
   */
  written(): void {
    if (this.isCovered) this.isStale = true;
    else this.wake();
  }

  close(): void {
    this.isClosed = true;
    clearTimeout(this.timer);
    this.subscribeTo([]);
  }

  private get isCovered(): boolean {
    return this.subscriptions.size > 0 && [...this.subscriptions.values()].every(({ isActive }) => isActive);
  }

  /** Resolves to the outcome of a read that began after all that may have changed it. Never rejects. */
  private refresh(): Promise<Outcome> {
    if (this.newest && (this.isWaiting || !this.isStale)) return this.newest;
    this.isWaiting = true;
    return (this.newest = Promise.resolve(this.newest).then(() => this.read()));
  }

  private async read(): Promise<Outcome> {
    const { isNotified, outcome: before } = this;
    this.isWaiting = this.isStale = this.isNotified = false;
    this.isReading = true;
    clearTimeout(this.timer);
    const outcome = await this.ask().catch((error: unknown) => ({ error }));
    this.isReading = false;
    this.outcome = outcome;

    const isSame = before !== undefined && isSameOutcome(before, outcome);
    if (before && !isSame && !isAway(outcome)) {
      this.host.onChange(writeBetween(this.request.to, contentOf(before), contentOf(outcome)));
      for (const listener of this.listeners) listener.changed();
    }
    const { pollMs, checkMs } = this.host.timing;
    const pause = this.isCovered && !isAway(outcome) ? checkMs : pollMs;
    const wait = isNotified && isSame ? Math.min(pause, CATCH_UP_MS) : pause;
    if (!this.isClosed) this.timer = setTimeout(() => this.wake(), wait);
    return outcome;
  }

  /** Only the response shows what to subscribe to. A new subscription wakes this again, so no change is missed. */
  private async ask(): Promise<Outcome> {
    const { reader, subscriptions } = this.host;
    const response = answerTo(undefined, await reader(this.request));
    if (subscriptions.canSubscribe && !this.isPollOnly && !isOutage(response)) {
      const parents = await coverageOf(this.request, response, reader);
      const added = this.subscribeTo(this.isClosed ? [] : parents);
      if (added.length > 0 && !this.outcome) {
        await waitAtMost(SUBSCRIBING_MS, Promise.all(added.map(({ ready }) => ready)));
      }
    }
    return { response };
  }

  /** Returns the subscriptions that it has joined. */
  private subscribeTo(parents: readonly string[]): CseSubscription[] {
    const { subscriptions: all } = this.host;
    const before = this.subscriptions;
    const wanted = all.canSubscribe ? parents : [];
    this.subscriptions = new Map(wanted.map((parent) => [parent, all.join(this.request, parent, this)]));
    for (const [parent, subscription] of before) if (!this.subscriptions.has(parent)) all.leave(subscription, this);
    const added = [...this.subscriptions].filter(([parent]) => !before.has(parent)).map(([, each]) => each);
    // One that was there already may have told of a change between the response and now.
    if (added.some(({ exists }) => exists)) this.wake();
    return added;
  }
}

/** A reply that came but cannot be used, such as one that is too large, is no outage: it ends the observation. */
function isAway(outcome: Outcome): boolean {
  return 'response' in outcome ? isOutage(outcome.response) : isOutOfReach(outcome.error);
}

function contentOf(outcome: Outcome): ResponsePrimitive['pc'] {
  return 'response' in outcome ? outcome.response.pc : undefined;
}

function isSameOutcome(a: Outcome, b: Outcome): boolean {
  return 'response' in a && 'response' in b && sameValue(a.response, b.response);
}
