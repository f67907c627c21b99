import { LRUCache } from 'lru-cache';
import { getOrAdd } from '../../base/collections.js';
import { limitOf, type LimitOptions } from '../../base/limits.js';
import { isPathQuery, type PathQuery, type Query } from '../../engine/tree.js';
import { resourceOf } from '../../senml/name.js';
import { containerOf, type Subject } from './subjects.js';

/** The extents that earlier patches found, which spare a patch the reads before it has its lock. Each is only a guess. */
export class KnownExtents {
  private readonly byPath: LRUCache<string, readonly PathQuery[]>;

  constructor(options: LimitOptions) {
    this.byPath = new LRUCache({ maxSize: limitOf(options, 'upstreamResources'), sizeCalculation: () => 1 });
  }

  keep(subjects: readonly Subject[]): void {
    for (const { path, extent, isStructured } of subjects) if (isStructured) this.byPath.set(path, extent);
  }

  /** Each serves once, so that patches of a CSE that hangs time out together, and not one after another. */
  take(queries: readonly Query[]): { known: PathQuery[]; unknown: Query[] } {
    const taken = new Map<string, readonly PathQuery[] | undefined>();
    const unknown = queries.filter((query) => {
      if (isPathQuery(query)) return true;
      const path = containerOf(query.n) ?? resourceOf(query.n);
      return getOrAdd(taken, path, () => this.byPath.get(path)) === undefined;
    });
    for (const path of taken.keys()) this.byPath.delete(path);
    return { known: [...taken.values()].flatMap((extent) => extent ?? []), unknown };
  }
}
