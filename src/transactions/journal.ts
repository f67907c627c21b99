import { BridgeError } from '../base/error.js';
import { sameValue, type ValueMap } from '../base/value.js';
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
// An entry is also the claim that makes replicas take turns, until all of it is undone. If one of its requests may
// still arrive, it then stays as a watch, which claims nothing.

export const JOURNAL = '.bridge/journal';
const ENTRIES = `${JOURNAL}/entries`;
const STEPS = `${JOURNAL}/steps`;

interface Header extends ValueMap {
  /** Who works on the entry. Every write checks it, so a replica that was given up for dead can do no more. */
  tenant: string;
  originator?: string;
  extent: StoredExtent;
  /** When the patch first asked for its claim, in milliseconds. */
  since?: number;
  /** Why the latest undo did not finish. */
  failure?: string;
  /** Makes the entry a watch, which lasts until this time, in milliseconds. */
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
  /** Whether its request may yet arrive. If this is absent, that holds only for the entry's last step. */
  isInDoubt?: boolean;
  /** It stands for the requests, one or several, that were sent to undo another step. */
  isRestoration?: boolean;
}

/** Changes what the steps of some entries restore. It gets the steps of each as they are stored. */
export interface Amendment {
  readonly ids: readonly string[];
  readonly amend: (noted: NotedStep, id: string) => Step;
}

/** An update of the store, or of a tree over it. */
export type Updater = (queries: readonly Query[], plan: Plan) => Promise<void>;

export function isWatch({ header }: JournalEntry): boolean {
  return header.doubtUntil !== undefined;
}

export function extentOfSteps(steps: readonly NotedStep[]): Extent {
  return extentOf(
    steps.flatMap(({ step }) => step.extent ?? storedExtent(resourcesOf(step.names.map((n) => ({ n }))))),
  );
}

/** The undo journal, as it lies in the store. */
export class Journal {
  /** Those of the latest read that the store answered. */
  latestEntries: readonly JournalEntry[] = [];

  constructor(private readonly store: Store) {}

  readonly update: Updater = (queries, plan) => this.store.update(queries, plan, {});

  isOwn({ header }: JournalEntry): boolean {
    return header.tenant === this.store.tenant;
  }

  /** Whether no other replica is working on an entry. */
  async isFree(entry: JournalEntry): Promise<boolean> {
    return this.isOwn(entry) || !(await this.store.isPresent(entry.header.tenant));
  }

  async entries(): Promise<readonly JournalEntry[]> {
    return (this.latestEntries = (await this.store.select([{ path: ENTRIES, depth: 0 }], {})).map(entryOf));
  }

  async entry(id: string): Promise<JournalEntry | undefined> {
    return (await this.store.select([{ n: `${ENTRIES}/${id}` }], {})).map(entryOf)[0];
  }

  async steps(id: string): Promise<NotedStep[]> {
    return (await this.store.select([{ n: `${STEPS}/${id}` }], {})).map(stepOf);
  }

  /** Adds an entry. It reads no other, so that patches of different resources do not wait for each other. */
  open(id: string, extent: Extent, details: Pick<Header, 'originator' | 'since'>): Promise<void> {
    const after = recordOf(id, { tenant: this.store.tenant, ...details, extent: storedExtent(extent.paths) });
    return this.update(queriesOf(id), () => [{ after }]);
  }

  /** Takes an entry over from the tenant that it was seen with, and tells whether it now belongs to this one. */
  async adopt(seen: JournalEntry): Promise<boolean> {
    if (this.isOwn(seen)) return true;
    let isAdopted = false;
    const plan: Plan = ([before]) => {
      const header = before && entryOf(before).header;
      isAdopted = header?.tenant === seen.header.tenant;
      if (!before || !header || !isAdopted) return [];
      return [{ before, after: recordOf(seen.id, { ...header, tenant: this.store.tenant }) }];
    };
    await this.update([{ n: `${ENTRIES}/${seen.id}` }], plan);
    return isAdopted;
  }

  /** Resolves once steps are on disk, which they must be before they are taken. It rejects if the entry has changed hands. */
  note(id: string, steps: readonly NotedStep[]): Promise<void> {
    const plan: Plan = (current) => {
      this.ownRecord(id, current);
      return steps.map((noted) => ({ after: valueToRecord(`${STEPS}/${id}`, noted) }));
    };
    return this.update([{ n: `${ENTRIES}/${id}` }], plan);
  }

  /**
   * Leaves an entry with only these steps, and says why they remain. The entry shrinks to their resources, so that it
   * holds up no patch of the others. A step that is stored already keeps its values, which may have been amended.
   */
  keep(id: string, steps: readonly NotedStep[], reason: Pick<Header, 'failure' | 'doubtUntil'>): Promise<void> {
    if (steps.length === 0) return this.close(id);
    const extent = storedExtent(extentOfSteps(steps).paths);
    const plan: Plan = (current) => {
      const header = this.ownRecord(id, current);
      const stored = new Map(current.filter((each) => each !== header).map((each) => [stepOf(each).index, each]));
      const changes = steps.flatMap((noted) => {
        const before = stored.get(noted.index);
        stored.delete(noted.index);
        return replacing(
          before,
          valueToRecord(`${STEPS}/${id}`, before ? { ...noted, step: stepOf(before).step } : noted),
        );
      });
      return [
        ...replacing(header, recordOf(id, { ...entryOf(header).header, extent, failure: undefined, ...reason })),
        ...changes,
        ...[...stored.values()].map((before) => ({ before })),
      ];
    };
    return this.update(queriesOf(id), plan);
  }

  /**
   * Removes an entry, and amends others in the same transaction. With `update`, that also has whatever else changes in
   * the store.
   */
  close(id: string, amendment?: Amendment, update = this.update): Promise<void> {
    const amended = (amendment?.ids ?? []).map((each) => ({ n: `${STEPS}/${each}` }));
    return update([...queriesOf(id), ...amended], (current) => {
      this.ownRecord(id, current);
      const journal = current.filter(({ n }) => n.startsWith(JOURNAL) && [ENTRIES, STEPS].includes(resourceOf(n)));
      return journal.flatMap((before) => {
        const owner = attributeOf(before.n);
        if (owner === id) return [{ before }];
        if (!amendment?.ids.includes(owner)) return [];
        const noted = stepOf(before);
        return replacing(before, valueToRecord(before.n, { ...noted, step: amendment.amend(noted, owner) }));
      });
    });
  }

  private ownRecord(id: string, current: readonly ResolvedRecord[]): ResolvedRecord {
    const record = current.find(({ n }) => n === `${ENTRIES}/${id}`);
    if (record && this.isOwn(entryOf(record))) return record;
    throw new BridgeError('unavailable', 'this replica lost touch with the store, and another is undoing the patch');
  }
}

function replacing(before: ResolvedRecord | undefined, after: ResolvedRecord): Change[] {
  return sameValue(before, after) ? [] : [{ before, after }];
}

function queriesOf(id: string): Query[] {
  return [{ n: `${ENTRIES}/${id}` }, { n: `${STEPS}/${id}` }];
}

function recordOf(id: string, header: Header): ResolvedRecord {
  return valueToRecord(`${ENTRIES}/${id}`, header);
}

function entryOf(record: ResolvedRecord): JournalEntry {
  const header = recordToValue(record) as Header;
  return { id: attributeOf(record.n), header, extent: extentOf(header.extent) };
}

function extentOf(stored: StoredExtent): Extent {
  return new Extent(stored.map(({ path, depth }) => ({ path, depth: depth ?? Infinity })));
}

function stepOf(record: ResolvedRecord): NotedStep {
  return recordToValue(record, UNLIMITED) as NotedStep;
}
