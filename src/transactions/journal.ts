import { BridgeError } from '../base/error.js';
import type { ValueMap } from '../base/value.js';
import { resourcesOf, type Change, type Plan, type Query } from '../engine/tree.js';
import { attributeOf, resourceOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import { recordToValue, valueToRecord } from '../senml/value.js';
import type { Step } from './remote-tree.js';
import type { Store } from '../stores/store.js';
import { UNLIMITED } from '../stores/stored-record.js';
import { Extent, storedExtent, type StoredExtent } from './extent.js';

// A patch of remote resources has one private Record under ENTRIES, and one under STEPS for each step that may have
// been taken. Both go in the update that commits the patch, so an entry that is found later is always to be undone.
// An entry is also the claim that makes replicas take turns.

export const JOURNAL = '.bridge/journal';
const ENTRIES = `${JOURNAL}/entries`;
const STEPS = `${JOURNAL}/steps`;

interface Header extends ValueMap {
  /** Who works on the entry. Every write checks it, so a replica that was given up for dead can do no more. */
  tenant: string;
  originator?: string;
  extent: StoredExtent;
  /** Why the latest undo did not finish. */
  failure?: string;
  /** All is undone, but a request that got no answer may still take effect until this time, in milliseconds. */
  doubtUntil?: number;
}

export interface JournalEntry {
  readonly id: string;
  readonly header: Readonly<Header>;
  readonly extent: Extent;
}

export interface NotedStep extends ValueMap {
  index: number;
  mount: string;
  step: Step;
}

/** An update of the store, or of a tree over it. */
export type Updater = (queries: readonly Query[], plan: Plan) => Promise<void>;

/** The undo journal, as it lies in the store. */
export class Journal {
  constructor(private readonly store: Store) {}

  /** Whether no one else is working on an entry. */
  async isFree({ header }: JournalEntry): Promise<boolean> {
    return header.tenant === this.store.tenant || !(await this.store.isPresent(header.tenant));
  }

  async entries(): Promise<JournalEntry[]> {
    return (await this.store.select([{ path: ENTRIES, depth: 0 }], {})).map(entryOf);
  }

  async steps(id: string): Promise<NotedStep[]> {
    return (await this.store.select([{ n: `${STEPS}/${id}` }], {})).map(stepOf);
  }

  /** Adds an entry, unless another overlaps it. Resolves to that other. */
  async open(id: string, extent: Extent, originator: string | undefined): Promise<JournalEntry | undefined> {
    const after = recordOf(id, { tenant: this.store.tenant, originator, extent: storedExtent(extent.paths) });
    let obstacle: JournalEntry | undefined;
    const plan: Plan = (current) => {
      obstacle = current.map(entryOf).find((entry) => entry.extent.overlaps(extent));
      return obstacle ? [] : [{ after }];
    };
    await this.store.update([{ path: ENTRIES, depth: 0 }], plan, {});
    return obstacle;
  }

  /** Takes an entry over from the tenant that it was seen with. Resolves to it as it is now, if that worked. */
  async adopt({ id, header: seen }: JournalEntry): Promise<JournalEntry | undefined> {
    const { tenant } = this.store;
    let adopted: JournalEntry | undefined;
    const plan: Plan = ([before]) => {
      adopted = before && entryOf(before);
      if (adopted?.header.tenant === tenant) return [];
      adopted =
        adopted?.header.tenant === seen.tenant ? { ...adopted, header: { ...adopted.header, tenant } } : undefined;
      return before && adopted ? [{ before, after: recordOf(id, adopted.header) }] : [];
    };
    await this.store.update([{ n: `${ENTRIES}/${id}` }], plan, {});
    return adopted;
  }

  /** Resolves once a step is on disk, which it must be before it is taken. */
  note(id: string, noted: NotedStep): Promise<void> {
    const plan: Plan = (current) => {
      this.ownRecord(id, current);
      return [{ after: valueToRecord(`${STEPS}/${id}`, noted) }];
    };
    return this.store.update([{ n: `${ENTRIES}/${id}` }], plan, {});
  }

  /**
   * Keeps only some of an entry's steps, and says why those remain. The entry shrinks to their resources, so that a
   * patch of the others neither fails for it nor ends the watch for a late request.
   */
  keep(id: string, steps: readonly NotedStep[], reason: Pick<Header, 'failure' | 'doubtUntil'>): Promise<void> {
    const kept = new Set(steps.map(({ index }) => index));
    const extent = steps.flatMap(
      ({ step }) => step.extent ?? storedExtent(resourcesOf(step.names.map((n) => ({ n })))),
    );
    const plan: Plan = (current) => {
      const before = this.ownRecord(id, current);
      const done = current.filter((record) => record !== before && !kept.has(stepOf(record).index));
      const after = recordOf(id, { ...entryOf(before).header, extent, failure: undefined, ...reason });
      return [{ before, after }, ...done.map((record) => ({ before: record }))];
    };
    return this.store.update(queriesOf(id), plan, {});
  }

  /** Removes an entry. With `update`, that is one transaction with whatever else that changes in the store. */
  close(id: string, update: Updater = (queries, plan) => this.store.update(queries, plan, {})): Promise<void> {
    return update(queriesOf(id), (current): Change[] => {
      this.ownRecord(id, current);
      return current.filter(({ n }) => [ENTRIES, STEPS].includes(resourceOf(n))).map((before) => ({ before }));
    });
  }

  private ownRecord(id: string, current: readonly ResolvedRecord[]): ResolvedRecord {
    const record = current.find(({ n }) => n === `${ENTRIES}/${id}`);
    if (record && entryOf(record).header.tenant === this.store.tenant) return record;
    throw new BridgeError('unavailable', 'this replica lost touch with the store, and another is undoing the patch');
  }
}

function queriesOf(id: string): Query[] {
  return [{ n: `${ENTRIES}/${id}` }, { n: `${STEPS}/${id}` }];
}

function recordOf(id: string, header: Header): ResolvedRecord {
  return valueToRecord(`${ENTRIES}/${id}`, header);
}

function entryOf(record: ResolvedRecord): JournalEntry {
  const header = recordToValue(record) as Header;
  const extent = new Extent(header.extent.map(({ path, depth }) => ({ path, depth: depth ?? Infinity })));
  return { id: attributeOf(record.n), header, extent };
}

function stepOf(record: ResolvedRecord): NotedStep {
  return recordToValue(record, UNLIMITED) as NotedStep;
}
