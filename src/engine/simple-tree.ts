import { BridgeError } from '../base/error.js';
import { joinName } from '../senml/name.js';
import type { NamedRecord, ResolvedRecord } from '../senml/record.js';
import { unlessAllDenied } from './access.js';
import { ChangeFeed } from './change-feed.js';
import { mergeReads, resourcesOf, type Change, type Context, type Query, type ResourceTree } from './tree.js';

export interface TreeSource<R extends NamedRecord = ResolvedRecord> {
  /**
   * The Records of the resource at `path` and of `depth` levels below it; none if there is no such resource. Throw a
   * `BridgeError` of the kind `denied` to refuse the caller.
   */
  read(path: string, depth: number, context: Context): readonly R[] | Promise<readonly R[]>;
  /** Applies all of the changes or none. Without it, the tree is read-only. */
  write?(changes: readonly Change[], context: Context): void | Promise<void>;
}

export interface SimpleTree extends ResourceTree {
  /** Tells watchers that the resource at `path` has changed by some other way than this tree. */
  changed(path: string): void;
}

/**
 * A `ResourceTree` over resources that you hold. Its updates take turns, so each sees the one before.
 *
 * @example
 * const tree = simpleTree({ read: (path) => (path === 'lamp' ? [{ n: 'lamp/on', vb: true }] : []) });
 * await new Engine(tree).fetch('/lamp', [{ n: 'lamp/on' }]); // [{ n: 'lamp/on', vb: true }]
 */
export function simpleTree(source: TreeSource<NamedRecord>): SimpleTree {
  const feed = new ChangeFeed();
  let turn: Promise<unknown> = Promise.resolve();
  const reads = (queries: readonly Query[], context: Context): Promise<readonly ResolvedRecord[]>[] =>
    resourcesOf(queries).map(async ({ path, depth }) => (await source.read(path, depth, context)) as ResolvedRecord[]);

  return {
    async select(queries, context) {
      feed.track(resourcesOf(queries), context);
      return mergeReads(await unlessAllDenied(reads(queries, context)));
    },

    changed: (path) => feed.publishNames([joinName(path, '')]),

    update(queries, plan, context) {
      const update = turn.then(async () => {
        if (!source.write) throw new BridgeError('not-allowed', 'these resources are read-only');
        const changes = plan(mergeReads(await Promise.all(reads(queries, context))));
        if (changes.length > 0) await source.write(changes, context);
        feed.publish(changes);
      });
      turn = update.catch(() => undefined);
      return update;
    },

    async has(path, context) {
      const holds = async (depth: number): Promise<boolean> => (await source.read(path, depth, context)).length > 0;
      return path === '' || (await holds(0)) || holds(Infinity);
    },
  };
}
