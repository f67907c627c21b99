import type { Listener, Subscription, Watch } from './watch.js';

const NO_SUBSCRIPTION: Subscription = { cancel: () => undefined };

/**
 * Tells whether a finished read would still give the same result. It comes to a tree in the `Context`, and watches what
 * the tree reads as an observer does, but ends at the first change. A source that cannot tell of every change before
 * anyone sees it must end it at once.
 *
 * @example
 * const validity = new Validity();
 * const records = await engine.fetch('/d', pack, { validity });
 * if (validity.holds) reuse(records);
 */
export class Validity implements Watch, Listener {
  private subscriptions: Subscription[] = [];
  private conditions: (() => boolean)[] = [];
  private isEnded = false;

  get holds(): boolean {
    return !this.isEnded && this.conditions.every((condition) => condition());
  }

  /** How many things it depends on. */
  get size(): number {
    return this.subscriptions.length + this.conditions.length;
  }

  dependOn(_source: object, _key: string, subscribe: (listener: Listener) => Subscription): Subscription {
    if (this.isEnded) return NO_SUBSCRIPTION;
    const subscription = subscribe(this);
    this.subscriptions.push(subscription);
    return subscription;
  }

  /** For a source that is asked each time, such as a cache whose entries age. */
  require(condition: () => boolean): void {
    if (!this.isEnded) this.conditions.push(condition);
  }

  end(): void {
    this.isEnded = true;
    for (const subscription of this.subscriptions) subscription.cancel();
    [this.subscriptions, this.conditions] = [[], []];
  }

  changed(): void {
    this.end();
  }

  failed(): void {
    this.end();
  }
}
