import type { ResolvedRecord } from '../../../senml/record.js';
import { recordToValue, valueToRecord } from '../../../senml/value.js';
import type { Store } from '../../../stores/store.js';
import type { SubscriptionPlace } from './subscription-requests.js';

const NOTES = '.bridge/subscriptions';

interface Note extends SubscriptionPlace {
  tenant: string;
  /** The name of the CSEBase, which stays when the CSE moves. */
  cse: string;
}

/** A private Record in the store for each subscription that may exist, so that none is left behind by a crash. */
export class SubscriptionNotes {
  constructor(
    private readonly store: Store,
    private readonly cse: string,
  ) {}

  /** Resolves once the note is on disk, which it must be before the subscription is created. */
  add(place: SubscriptionPlace): Promise<void> {
    const after = valueToRecord(nameOf(place), { ...place, tenant: this.store.tenant, cse: this.cse } satisfies Note);
    return this.store.update([{ n: after.n }], (current) => (current.length > 0 ? [] : [{ after }]), {});
  }

  remove(place: SubscriptionPlace): Promise<void> {
    return this.store.update([{ n: nameOf(place) }], (current) => current.map((before) => ({ before })), {});
  }

  /** Those that no other replica looks after: this process's own, and those of tenants that are gone. */
  async unclaimed(): Promise<SubscriptionPlace[]> {
    const notes = (await this.store.select([{ path: NOTES, depth: 0 }], {})).map(noteOf);
    const others = new Set(notes.map(({ tenant }) => tenant));
    for (const tenant of others) {
      if (tenant === this.store.tenant || !(await this.store.isPresent(tenant))) others.delete(tenant);
    }
    return notes.filter(({ tenant, cse }) => cse === this.cse && !others.has(tenant));
  }
}

function nameOf({ name }: SubscriptionPlace): string {
  return `${NOTES}/${name}`;
}

function noteOf(record: ResolvedRecord): Note {
  return recordToValue(record) as Note;
}
