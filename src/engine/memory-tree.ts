import { getOrAdd } from '../base/collections.js';
import { attributeOf, resourceOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import { ChangeFeed } from './change-feed.js';
import { RecordIndex } from './match.js';
import { asTargetRecord } from './patch.js';
import type { Expiry, TimeRange } from './range.js';
import { TimeIndex, type StoredRecord } from './time-index.js';
import {
  isPathQuery,
  isPrivate,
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

  constructor(records: Iterable<ResolvedRecord> = []) {
    for (const record of records) this.add(asTargetRecord(record));
  }

  select(queries: readonly Query[], context: Context): Promise<ResolvedRecord[]> {
    this.feed.track(queries, context);
    return Promise.resolve(this.find(queries).map(({ record }) => record));
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- it never yields, which is what makes it atomic
  async update(queries: readonly Query[], plan: Plan): Promise<void> {
    const entries = new Map(this.find(queries).map((entry) => [entry.record, entry]));
    const changes = plan([...entries.keys()]);
    for (const { before, after } of changes) {
      const entry = before && entries.get(before);
      if (entry) this.drop(entry);
      if (after) this.add(after, entry?.sequence);
    }
    this.feed.publish(changes);
  }

  has(path: string, context: Context = {}): Promise<boolean> {
    this.feed.trackExistence(path, context);
    return Promise.resolve(this.holds(path));
  }

  children(path: string, limit: number): Promise<string[]> {
    return Promise.resolve(this.childrenOf(path).slice(0, limit).map(attributeOf));
  }

  /** @internal See `Store`. */
  batch(query: Query, limit: number, expiry?: Expiry): Promise<ResolvedRecord[]> {
    const records = [];
    for (const { record } of this.matching({ ...query, range: { ...expiry, last: limit } })) {
      if ((!expiry || record.t !== undefined) && records.push(record) === limit) break;
    }
    return Promise.resolve(records);
  }

  /** @internal What `has` resolves to. */
  protected holds(path: string): boolean {
    return path === '' || this.resources.has(path);
  }

  private childrenOf(path: string): string[] {
    return [...(this.resources.get(path)?.children ?? [])].filter((child) => path !== '' || !isPrivate(child));
  }

  private find(queries: readonly Query[]): StoredRecord[] {
    const found = new Set<StoredRecord>();
    for (const query of queries) for (const entry of this.matching(query)) found.add(entry);
    return [...found].sort((a, b) => a.sequence - b.sequence);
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
