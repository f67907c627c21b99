import { STEP_ITEMS } from '../base/work.js';
import { ChangeFeed } from '../engine/change-feed.js';
import type { Change, Context, Query } from '../engine/tree.js';
import type { Validity } from '../engine/validity.js';

/**
 * Ends the validity of the reads that a store's changes concern. Observers hear of a change once it is committed. That
 * would be too late here, as a new read may show it a moment before, and an earlier result must not follow that.
 */
export class ValidityFeed {
  private readonly records = new ChangeFeed();
  private readonly additions = new ChangeFeed();
  private readonly removals = new ChangeFeed();
  private readonly uncommitted = new Set<readonly Change[]>();
  private isUsed = false;

  track(queries: readonly Query[], { validity }: Context): void {
    if (validity) this.subscribe(this.records, queries, validity);
  }

  /** Only a removal can empty a path, and only an addition can fill one. Call it in the turn that gave `exists`. */
  trackExistence(path: string, exists: boolean, { validity }: Context): void {
    if (validity) this.subscribe(exists ? this.removals : this.additions, [{ path, depth: Infinity }], validity);
  }

  /** Call it before any read can show some changes, and `settle` when they are committed or have failed. */
  announce(changes: readonly Change[]): void {
    this.uncommitted.add(changes);
    if (this.isUsed) this.publish(changes);
  }

  settle(changes: readonly Change[]): void {
    this.uncommitted.delete(changes);
  }

  private subscribe(feed: ChangeFeed, queries: readonly Query[], validity: Validity): void {
    this.isUsed = true;
    feed.track(queries, { watch: validity });
    for (const changes of this.uncommitted) {
      if (changes.length > STEP_ITEMS) validity.end();
      else this.publish(changes);
    }
  }

  private publish(changes: readonly Change[]): void {
    if (changes.length > STEP_ITEMS) {
      // To sort so many would hold up other requests for longer than it takes to compute the replies again.
      for (const feed of [this.records, this.additions, this.removals]) feed.publishAll();
      return;
    }
    this.records.publish(changes);
    this.additions.publish(changes.filter(({ before }) => !before));
    this.removals.publish(changes.filter(({ after }) => !after));
  }
}
