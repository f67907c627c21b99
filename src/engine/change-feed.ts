import { getOrAdd } from '../base/collections.js';
import { bareName, resourceOf } from '../senml/name.js';
import { isPathQuery, subjectOf, type Change, type Context, type Query } from './tree.js';
import type { Listener, Subscription } from './watch.js';

interface Watcher {
  readonly listener: Listener;
  readonly depth: number;
}

/** Tells a tree's watchers of the changes that concern them, at a cost that does not grow with the others' number. */
export class ChangeFeed {
  private readonly byName = new Map<string, Set<Watcher>>();
  private readonly byPath = new Map<string, Set<Watcher>>();

  /** Call it before selecting, so that no change falls between the read and the subscription. */
  track(queries: readonly Query[], { watch }: Context): void {
    if (!watch) return;
    for (const query of queries) {
      const [index, key, depth] = isPathQuery(query)
        ? [this.byPath, query.path, query.depth]
        : [this.byName, bareName(query.n), 0];
      watch.dependOn(index, `${depth} ${key}`, (listener) => subscribe(index, key, { listener, depth }));
    }
  }

  /** The same for `has`. Any change at or below a path may be that of its last Record. */
  trackExistence(path: string, context: Context): void {
    if (context.watchesExistence && path !== '') this.track([{ path, depth: Infinity }], context);
  }

  /** Call it once changes are committed. */
  publish(changes: readonly Change[]): void {
    if (this.byName.size + this.byPath.size > 0) this.publishNames(changes.map((change) => subjectOf(change).n));
  }

  publishNames(names: readonly string[]): void {
    for (const name of new Set(names)) {
      for (const { listener } of this.byName.get(bareName(name)) ?? []) listener.changed();
    }
    for (let path of new Set(names.map(resourceOf))) {
      for (let level = 0; ; level++, path = resourceOf(path)) {
        for (const { listener, depth } of this.byPath.get(path) ?? []) if (depth >= level) listener.changed();
        if (path === '') break;
      }
    }
  }

  /** For when changes may have been missed. */
  publishAll(): void {
    for (const watchers of [...this.byName.values(), ...this.byPath.values()]) {
      for (const { listener } of watchers) listener.changed();
    }
  }
}

function subscribe(index: Map<string, Set<Watcher>>, key: string, watcher: Watcher): Subscription {
  const watchers = getOrAdd(index, key, () => new Set<Watcher>()).add(watcher);
  return {
    cancel() {
      if (watchers.delete(watcher) && watchers.size === 0) index.delete(key);
    },
  };
}
