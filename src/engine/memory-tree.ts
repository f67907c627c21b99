import { getOrAdd } from '../base/collections.js';
import { attributeOf, resourceOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import { ChangeFeed } from './change-feed.js';
import { RecordIndex } from './match.js';
import { asTargetRecord } from './patch.js';
import {
  isPathQuery,
  isPrivate,
  type Context,
  type PathQuery,
  type Plan,
  type Query,
  type ResourceTree,
} from './tree.js';

interface StoredRecord {
  readonly record: ResolvedRecord;
  /** The Record's place in the tree's order. */
  readonly sequence: number;
}

interface Resource {
  readonly entries: Set<StoredRecord>;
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
      if (entry) this.remove(entry);
      if (after) this.add(after, entry?.sequence);
    }
    this.feed.publish(changes);
  }

  has(path: string): Promise<boolean> {
    return Promise.resolve(path === '' || this.resources.has(path));
  }

  children(path: string, limit: number): Promise<string[]> {
    return Promise.resolve(this.childrenOf(path).slice(0, limit).map(attributeOf));
  }

  private childrenOf(path: string): string[] {
    return [...(this.resources.get(path)?.children ?? [])].filter((child) => path !== '' || !isPrivate(child));
  }

  private find(queries: readonly Query[]): StoredRecord[] {
    const found = queries.flatMap((query) => (isPathQuery(query) ? this.below(query) : this.index.matching(query)));
    return [...new Set(found)].sort((a, b) => a.sequence - b.sequence);
  }

  private below({ path, depth }: PathQuery): StoredRecord[] {
    const children = depth > 0 ? this.childrenOf(path) : [];
    return [
      ...(this.resources.get(path)?.entries ?? []),
      ...children.flatMap((child) => this.below({ path: child, depth: depth - 1 })),
    ];
  }

  private add(record: ResolvedRecord, sequence = this.sequence++): void {
    const entry = { record: { ...record }, sequence };
    this.index.add(entry);
    this.resourceAt(resourceOf(record.n)).entries.add(entry);
  }

  private resourceAt(path: string): Resource {
    return getOrAdd(this.resources, path, () => {
      if (path !== '') this.resourceAt(resourceOf(path)).children.add(path);
      return { entries: new Set(), children: new Set() };
    });
  }

  private remove(entry: StoredRecord): void {
    this.index.delete(entry);
    let path = resourceOf(entry.record.n);
    let resource = this.resourceAt(path);
    resource.entries.delete(entry);
    while (path !== '' && resource.entries.size + resource.children.size === 0) {
      this.resources.delete(path);
      resource = this.resourceAt(resourceOf(path));
      resource.children.delete(path);
      path = resourceOf(path);
    }
  }
}
