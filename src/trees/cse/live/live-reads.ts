import { getOrAdd } from '../../../base/collections.js';
import { TaskGroup } from '../../../base/concurrency.js';
import { limitOf, overLimit } from '../../../base/limits.js';
import type { Listener, Subscription, Watch } from '../../../engine/watch.js';
import type { ResponsePrimitive } from '../../../translators/onem2m/primitive.js';
import { answerTo, keyOf, type Read, type Reader } from '../read.js';
import { LiveRead, type LiveReadHost } from './live-read.js';
import type { SubscriptionRequests } from './subscription-requests.js';
import { Subscriptions, type SubscriptionOptions } from './subscriptions.js';
import { timingOf } from './timing.js';

/** The reads that observers depend on, each once for each originator. */
export class LiveReads {
  readonly subscriptions: Subscriptions;
  private readonly reads = new Map<string, LiveRead>();
  private readonly host: LiveReadHost;

  constructor(
    reader: Reader,
    requests: SubscriptionRequests,
    private readonly options: SubscriptionOptions,
  ) {
    this.subscriptions = new Subscriptions(requests, options);
    const tasks = new TaskGroup(limitOf(options, 'upstreamConcurrency'));
    this.host = {
      reader,
      subscriptions: this.subscriptions,
      tasks,
      timing: timingOf(options),
      onChange: options.onChange,
    };
  }

  async read(read: Read, watch: Watch): Promise<ResponsePrimitive> {
    // The read is repeated long after the times in the observer's own request have passed.
    const { rqi, ot, rqet, rset, oet, ...lasting } = read;
    const { isPollOnly = false } = watch;
    const key = `${String(isPollOnly)} ${keyOf(lasting)}`;
    let isNewObserver = false;
    watch.dependOn(this, key, (listener) => {
      isNewObserver = true;
      return this.join(key, listener, () => new LiveRead(lasting, this.host, isPollOnly));
    });
    // An observer that has left meanwhile has joined nothing.
    const live = this.reads.get(key);
    return answerTo(rqi, await (live ? live.response(isNewObserver) : this.host.reader(lasting)));
  }

  /** A write has gone through the bridge. */
  written(): void {
    for (const live of this.reads.values()) live.written();
  }

  close(): Promise<void> {
    for (const live of this.reads.values()) live.close();
    return this.subscriptions.close();
  }

  private join(key: string, listener: Listener, create: () => LiveRead): Subscription {
    const live = getOrAdd(this.reads, key, () => {
      const limit = limitOf(this.options, 'observedReads');
      if (this.reads.size >= limit) throw overLimit('the bridge', 'observedReads', limit);
      return create();
    });
    live.listeners.add(listener);
    return {
      cancel: () => {
        if (!live.listeners.delete(listener) || live.listeners.size > 0) return;
        this.reads.delete(key);
        live.close();
      },
    };
  }
}
