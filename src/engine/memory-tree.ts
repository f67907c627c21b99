import { getOrAdd } from '../base/collections.js';
import { each, inSlices, isDue, mapped, sorted, STEP_ITEMS, workOf, type Work } from '../base/work.js';
import { attributeOf, resourceOf } from '../senml/name.js';
import type { NamedRecord, ResolvedRecord } from '../senml/record.js';
import { ChangeFeed } from './change-feed.js';
import { RecordIndex } from './match.js';
import { asTargetRecord } from './patch.js';
import type { Expiry, TimeRange } from './range.js';
import { TimeIndex, type StoredRecord } from './time-index.js';
import {
  isPathQuery,
  isPrivate,
  subjectOf,
  type Change,
  type Context,
  type NameQuery,
  type PathQuery,
  type Plan,
  type Query,
  type ResourceTree,
} from './tree.js';

interface Resource {
  readonly untimed: Set<StoredRecord>;
  /** By attribute. */
  readonly histories: Map<string, TimeIndex>;
  readonly children: Set<string>;
}

/** What a large update changes, while it is half applied. Reads see the tree as it was before, or wait for the end. */
interface Transition {
  /** The resources whose own Records change. */
  readonly changed: Set<string>;
  /** For those and for all paths above them, whether they existed. */
  readonly existed: Map<string, boolean>;
}

/**
 * A tree in memory. Its order is that in which Records were added.
 *
 * @example
 * await new Engine(new MemoryTree([{ n: 'd/a', v: 1 }])).read('/d'); // [{ n: 'd/a', v: 1 }]
 */
export class MemoryTree implements ResourceTree {
  private readonly index = new RecordIndex<StoredRecord>();
  /** Every path with Records at or below it. */
  private readonly resources = new Map<string, Resource>();
  private readonly feed = new ChangeFeed();
  private sequence = 0;
  /** The end of an update that has paused. Other updates wait for it. */
  private paused: Promise<unknown> | undefined;
  private transition: Transition | undefined;

  constructor(records: Iterable<NamedRecord> = []) {
    for (const record of records) this.add(asTargetRecord(record as ResolvedRecord));
  }

  async select(queries: readonly Query[], context: Context): Promise<ResolvedRecord[]> {
    this.feed.track(queries, context);
    while (this.transition && queries.some((query) => this.isInTransition(query))) await this.paused;
    // What is found in one go is a snapshot, and only putting it in order may pause.
    // One query finds each Record once, and a set of many takes long to fill.
    const [only] = queries;
    if (only && queries.length === 1) return inSlices(inOrder([...this.matching(only)]));
    const found = new Set<StoredRecord>();
    for (const query of queries) for (const entry of this.matching(query)) found.add(entry);
    return inSlices(inOrder([...found]));
  }

  async update(queries: readonly Query[], plan: Plan): Promise<void> {
    while (this.paused) await this.paused;
    const outcome = inSlices(this.updating(queries, plan));
    if (!outcome) return;
    const resume = (): void => (this.paused = undefined);
    this.paused = outcome.then(resume, resume);
    await outcome;
  }

  has(path: string, context: Context = {}): Promise<boolean> {
    this.feed.trackExistence(path, context);
    return Promise.resolve(this.holds(path));
  }

  async children(path: string, limit: number): Promise<string[]> {
    while (this.isInTransition({ path, depth: 1 })) await this.paused;
    return this.childrenOf(path).slice(0, limit).map(attributeOf);
  }

  /** @internal See `Store`. */
  async batch(query: Query, limit: number, expiry?: Expiry): Promise<ResolvedRecord[]> {
    while (this.isInTransition(query)) await this.paused;
    const records = [];
    for (const { record } of this.matching({ ...query, range: { ...expiry, last: limit } })) {
      if ((!expiry || record.t !== undefined) && records.push(record) === limit) break;
    }
    return records;
  }

  /** @internal What `has` resolves to. */
  protected holds(path: string): boolean {
    return path === '' || (this.transition?.existed.get(path) ?? this.resources.has(path));
  }

  /** @internal Makes changes, so that a read sees all of them or none. */
  protected *applyChanges(changes: readonly Change[], entries: ReadonlyMap<ResolvedRecord, StoredRecord>): Work<void> {
    if (changes.length > STEP_ITEMS) this.transition = yield* this.transitionOf(changes);
    try {
      for (const { before, after } of changes) {
        const entry = before && entries.get(before);
        if (entry) this.drop(entry);
        if (after) this.add(after, entry?.sequence);
        if (this.transition && isDue()) yield;
      }
    } finally {
      this.transition = undefined;
    }
    this.feed.publish(changes);
  }

  private *updating(queries: readonly Query[], plan: Plan): Work<undefined> {
    const entries = new Map<ResolvedRecord, StoredRecord>();
    for (const query of queries) {
      for (const entry of this.matching(query)) {
        entries.set(entry.record, entry);
        if (isDue()) yield;
      }
      if (isDue()) yield;
    }
    yield* this.applyChanges(yield* workOf(plan, yield* inOrder([...entries.values()])), entries);
  }

  private *transitionOf(changes: readonly Change[]): Work<Transition> {
    const [changed, existed] = [new Set<string>(), new Map<string, boolean>()];
    yield* each(changes, (change) => {
      let path = resourceOf(subjectOf(change).n);
      changed.add(path);
      for (; !existed.has(path); path = resourceOf(path)) existed.set(path, this.holds(path));
    });
    return { changed, existed };
  }

  private isInTransition(query: Query): boolean {
    if (!this.transition) return false;
    const { changed, existed } = this.transition;
    if (!isPathQuery(query)) return changed.has(resourceOf(query.n));
    return (query.depth > 0 ? existed : changed).has(query.path);
  }

  private childrenOf(path: string): string[] {
    return [...(this.resources.get(path)?.children ?? [])].filter((child) => path !== '' || !isPrivate(child));
  }

  private matching(query: Query): Iterable<StoredRecord> {
    if (isPathQuery(query)) return this.below(query);
    return query.range && query.t === undefined ? this.inRange(query, query.range) : this.index.matching(query);
  }

  private inRange({ n }: NameQuery, range: TimeRange): StoredRecord[] {
    const timed = this.resources.get(resourceOf(n))?.histories.get(attributeOf(n))?.within(range);
    return this.index.untimed(n).concat(timed ?? []);
  }

  private *below(query: PathQuery): Iterable<StoredRecord> {
    const { path, depth, range = {} } = query;
    const resource = this.resources.get(path);
    yield* resource?.untimed ?? [];
    for (const history of resource?.histories.values() ?? []) yield* history.within(range);
    for (const child of depth > 0 ? this.childrenOf(path) : [])
      yield* this.below({ ...query, path: child, depth: depth - 1 });
  }

  private add(record: ResolvedRecord, sequence = this.sequence++): void {
    const entry = { record: { ...record }, sequence };
    this.index.add(entry);
    const { untimed, histories } = this.resourceAt(resourceOf(record.n));
    (record.t === undefined ? untimed : getOrAdd(histories, attributeOf(record.n), () => new TimeIndex())).add(entry);
  }

  private resourceAt(path: string): Resource {
    return getOrAdd(this.resources, path, () => {
      if (path !== '') this.resourceAt(resourceOf(path)).children.add(path);
      return { untimed: new Set(), histories: new Map(), children: new Set() };
    });
  }

  private drop(entry: StoredRecord): void {
    this.index.delete(entry);
    let path = resourceOf(entry.record.n);
    let resource = this.resourceAt(path);
    const attribute = attributeOf(entry.record.n);
    (entry.record.t === undefined ? resource.untimed : resource.histories.get(attribute))?.delete(entry);
    if (resource.histories.get(attribute)?.size === 0) resource.histories.delete(attribute);
    while (path !== '' && resource.untimed.size + resource.histories.size + resource.children.size === 0) {
      this.resources.delete(path);
      resource = this.resourceAt(resourceOf(path));
      resource.children.delete(path);
      path = resourceOf(path);
    }
  }
}

function* inOrder(entries: readonly StoredRecord[]): Work<ResolvedRecord[]> {
  return yield* mapped(yield* sorted(entries, (a, b) => a.sequence - b.sequence), ({ record }) => record);
}
