import { getOrAdd } from '../base/collections.js';
import { BridgeError, quote } from '../base/error.js';
import type { Action } from '../engine/access.js';
import { bareName, isWithin, resourceOf } from '../senml/name.js';
import { isVirtual } from '../translators/onem2m/address.js';

export type Grant = 'none' | 'read' | 'write' | 'read-write';

/** What one principal may touch: the rule with the longest prefix, by whole segments, decides. With none, nothing. */
export class Rules {
  private readonly grants: ReadonlyMap<string, Grant>;
  private readonly renamings = new Map<string, Rules>();

  constructor(rules: Readonly<Record<string, Grant>>) {
    this.grants = new Map(Object.entries(rules).map(([prefix, grant]) => [bareName(prefix).replace(/\/$/, ''), grant]));
    for (const prefix of this.grants.keys()) {
      const takesAway = (action: Action): boolean =>
        !this.allows(action, prefix) && this.allows(action, resourceOf(prefix));
      if (prefix.split('/').some(isVirtual) && (takesAway('read') || takesAway('write'))) {
        const reason =
          'cannot take a right away, as what it leads to has other addresses: restrict the container or the members';
        throw new BridgeError('malformed', `the rule for ${quote(prefix)} ${reason}`);
      }
    }
  }

  /** The rules with those at and below one root moved to another. */
  renamed(root: string, to: string): Rules {
    if (root === to) return this;
    const moved = ([prefix, grant]: [string, Grant]): [string, Grant] => [
      isWithin(prefix, root) ? to + prefix.slice(root.length) : prefix,
      grant,
    ];
    return getOrAdd(this.renamings, `${root}/${to}`, () => new Rules(Object.fromEntries([...this.grants].map(moved))));
  }

  allows(action: Action, name: string): boolean {
    for (let prefix = name; ; prefix = resourceOf(prefix)) {
      const grant = this.grants.get(prefix);
      if (grant !== undefined) return grant.includes(action);
      if (prefix === '') return false;
    }
  }

  /** Whether everything at and below a path is allowed. */
  allowsAll(action: Action, path: string): boolean {
    return this.allows(action, path) && this.exceptionsBelow(action, path).length === 0;
  }

  /** Whether anything at or below a path is allowed. */
  allowsAny(action: Action, path: string): boolean {
    return (
      this.allows(action, path) ||
      [...this.grants].some(([prefix, grant]) => grant.includes(action) && isWithin(prefix, path))
    );
  }

  /** The prefixes below a path whose rules do not allow an action. */
  exceptionsBelow(action: Action, path: string): string[] {
    const isException = ([prefix, grant]: [string, Grant]): boolean =>
      !grant.includes(action) && prefix !== path && isWithin(prefix, path);
    return [...this.grants].filter(isException).map(([prefix]) => prefix);
  }
}
