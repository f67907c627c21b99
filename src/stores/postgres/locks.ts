import { each, type Work } from '../../base/work.js';
import { isPathQuery, isPrivate, type Query } from '../../engine/tree.js';
import { attributeOf, resourceOf } from '../../senml/name.js';

// Locks form a tree. An update locks exclusively what it reads or writes, and shares the locks above that, so it
// conflicts with an update of a subtree around it and with no other. A lock's key starts with those above it:
//
//   "/"  everything     "/a/"  all below the resource a     "/a/b "  the resource a/b
//
// Private Records lie outside "/". They are locked by name, as in ".bridge/x/y z", since those that share a resource,
// such as the entries of the journal, have nothing to do with each other.

/** For one transaction. The server has room for about 64 locks for each connection that it allows. */
export const MOST_LOCKS = 128;
/** What lies deeper is locked together with its ancestor at this level. */
const MOST_LEVELS = 16;

/** A set of locks. */
export class Locks {
  /** Whether each is exclusive, by its key. */
  readonly modes = new Map<string, boolean>();

  /** These and the locks for some more queries. If they become too many, subtrees are locked in their place. */
  *with(queries: Iterable<Query>): Work<Locks> {
    const locks = new Locks().include(this);
    yield* each(queries, (query) => {
      for (const key of keysOf(query)) locks.add(key);
      while (locks.modes.size > MOST_LOCKS && locks.escalate());
    });
    return locks;
  }

  include({ modes }: Locks): this {
    for (const [key, isExclusive] of modes) if (!this.modes.get(key)) this.modes.set(key, isExclusive);
    return this;
  }

  conflictsWith({ modes }: Locks): boolean {
    for (const [key, isExclusive] of modes) if (isExclusive ? this.modes.has(key) : this.modes.get(key)) return true;
    return false;
  }

  /** Those that `held` lacks, or only shares where they must be exclusive. */
  without(held: Locks): Locks {
    const lacking = new Locks();
    for (const [key, isExclusive] of this.modes)
      if (isExclusive ? !held.modes.get(key) : !held.modes.has(key)) lacking.modes.set(key, isExclusive);
    return lacking;
  }

  private add(key: string): void {
    for (const [level, above] of keysAbove(key).entries()) {
      if (this.modes.get(above)) return;
      this.modes.set(above, level === MOST_LEVELS);
      if (level === MOST_LEVELS) return;
    }
    this.modes.set(key, true);
  }

  /** Makes the lock with the most children exclusive, and drops all below it. Tells whether there was one. */
  private escalate(): boolean {
    const children = new Map<string, number>();
    for (const key of this.modes.keys()) {
      const parent = keysAbove(key).at(-1);
      if (parent !== undefined) children.set(parent, (children.get(parent) ?? 0) + 1);
    }
    const [widest] = [...children].sort(([a, ofA], [b, ofB]) => ofB - ofA || b.length - a.length)[0] ?? [];
    if (widest === undefined) return false;
    for (const key of this.modes.keys()) if (key.startsWith(widest)) this.modes.delete(key);
    this.modes.set(widest, true);
    return true;
  }
}

function keysOf(query: Query): string[] {
  const path = isPathQuery(query) ? query.path : resourceOf(query.n);
  // The server takes no NUL in a text. No stored name has such characters, so it does no harm that they share a lock.
  const printable = (text: string): string => text.replace(/[^!-~]/g, '?');
  const stem = printable(isPrivate(path) ? path : `/${path}`);
  if (!isPathQuery(query)) return [isPrivate(path) ? `${stem} ${printable(attributeOf(query.n))}` : `${stem} `];
  return query.depth > 0 ? [`${stem} `, path === '' ? stem : `${stem}/`] : [`${stem} `];
}

/** From the top down. */
function keysAbove(key: string): string[] {
  const above = [];
  for (let end = 1; end < key.length; end++)
    if (key[end - 1] === '/' || key[end - 1] === ' ') above.push(key.slice(0, end));
  return above;
}
