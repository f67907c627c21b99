import { distance } from 'fastest-levenshtein';
import { BridgeError, isKind, quote } from '../base/error.js';
import { waitingFor } from '../base/upstream.js';
import { allInSlices, each, filtered, inSlices } from '../base/work.js';
import { isPathQuery, type Context, type Query } from '../engine/tree.js';
import { bareName, escapeSegment, resourceOf, rootOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import { lookupOf, type CseMount, type DeviceMount, type LocalMount } from './mount.js';

export interface LocalRootOptions {
  /** The only first segments that local names may have. Without it, a patch may create any that is not a mistake. */
  readonly localRoots?: readonly string[];
  readonly onWarning?: (message: string) => void;
}

/** So many roots are looked at for a report, and named in a warning. */
const MOST_ROOTS = 100;

/**
 * The first segments of local paths. A root hides whatever a CSE has under its name, so a patch that was meant for a
 * CSE must not create one.
 */
export class LocalRoots {
  private readonly listed: ReadonlySet<string> | undefined;
  private readonly cses: readonly CseMount[];

  constructor(
    private readonly local: LocalMount,
    private readonly remotes: readonly (CseMount | DeviceMount)[],
    private readonly options: LocalRootOptions,
  ) {
    this.listed = options.localRoots && new Set(options.localRoots);
    this.cses = remotes.filter((mount) => mount.kind === 'cse');
    const taken = remotes.find(({ name }) => this.listed?.has(name));
    if (taken) throw new BridgeError('conflict', `"localRoots" lists ${quote(taken.name)}, which is a mount's name`);
  }

  /** Whether the local tree may show what it has under a root. The top of the tree has the empty string. */
  isServed(root: string): boolean {
    return root === '' || (this.listed?.has(root) ?? !this.remotes.some(({ name }) => name === root));
  }

  /** Whether the paths below a root are local, with no need to ask a CSE. */
  async holds(root: string, context: Context): Promise<boolean> {
    return this.listed?.has(root) ?? this.local.tree.has(root, context);
  }

  visible(records: readonly ResolvedRecord[]): readonly ResolvedRecord[] | Promise<ResolvedRecord[]> {
    if (!this.listed && this.remotes.length === 0) return records;
    return inSlices(filtered(records, ({ n }) => this.isServed(this.rootOfName(n))));
  }

  /** Runs an update, unless one of the roots that it would create is not allowed. */
  async creating(queries: readonly Query[], context: Context, update: () => Promise<void>): Promise<void> {
    const names = new Map<string, string>();
    await inSlices(each(queries, (query) => !isPathQuery(query) && names.set(this.rootOfName(query.n), query.n)));
    const fresh = await this.freshAmong([...names.keys()], context);
    await allInSlices(fresh, async (root) => {
      const objection = await this.objectionTo(root, context);
      if (objection !== undefined) throw new BridgeError('not-found', objection, { name: names.get(root) });
    });
    await update();
    await allInSlices(fresh.slice(0, MOST_ROOTS), async (root) => {
      if (await this.holds(root, context))
        this.options.onWarning?.(`a patch has created the local root ${quote(root)}`);
    });
  }

  /** A warning for each stored root that hides a part of the default CSE. There is none while that CSE is away. */
  async warnings(context: Context): Promise<string[]> {
    const cse = this.cses.find(({ isDefault }) => isDefault);
    if (!cse) return [];
    const roots = ((await this.local.tree.children?.('', MOST_ROOTS, context)) ?? []).filter((root) =>
      this.isServed(root),
    );
    const collisions = await Promise.all(
      roots.map((root) =>
        cse.collisionWith(root, context).catch((error: unknown) => {
          if (!isKind(error, 'upstream', 'timeout')) throw error;
        }),
      ),
    );
    const remedy = 'remove its Records, or leave it out of a "localRoots" list';
    return roots
      .filter((_, index) => collisions[index] === 'address')
      .map(
        (root) => `the stored root ${quote(root)} hides what the CSE ${quote(cse.name)} has under that name: ${remedy}`,
      );
  }

  /** A name with no resource, such as `temp`, hides nothing. Only a list of roots restricts it. */
  private rootOfName(name: string): string {
    return rootOf(this.listed ? bareName(name) : resourceOf(name));
  }

  /** The application that embeds the bridge decides what its tree takes, but for a mistyped name of a mount. */
  private async freshAmong(roots: readonly string[], context: Context): Promise<string[]> {
    const isUpToHost = !this.listed && this.local.kind === 'host';
    const doubtful = isUpToHost ? roots.filter((root) => this.likelyNameFor(root)) : roots;
    const verdicts = await allInSlices(doubtful, (root) => this.holds(root, context));
    return doubtful.filter((_, index) => !verdicts[index]);
  }

  private likelyNameFor(root: string): string | undefined {
    return this.remotes.flatMap(namesOf).find((name) => name !== root && isNearMiss(root, name));
  }

  private async objectionTo(root: string, context: Context): Promise<string | undefined> {
    const absent = `there is no resource ${quote(`/${root}`)}`;
    const remedy = 'For a local root of that name, list it in "localRoots"';
    const suggest = (path: string): string => `${absent}: did you mean ${quote(`/${path}`)}? ${remedy}`;
    const nearMiss = (): string | undefined => {
      const likely = this.likelyNameFor(root);
      return likely && suggest(likely);
    };
    if (this.listed) return nearMiss() ?? `${absent}. ${remedy}`;

    for (const cse of nearMiss() ? [] : this.cses) {
      const collision = await waitingFor([cse.name], context, () => cse.collisionWith(root, lookupOf(context)));
      if (collision === 'child') return suggest(`${cse.name}/${root}`);
      if (collision === 'address')
        return `${quote(`/${root}`)} is an address on the CSE ${quote(cse.name)}: send an originator. ${remedy}`;
    }
    // The CSEs' own names may be known only now.
    return nearMiss();
  }
}

function namesOf(mount: CseMount | DeviceMount): string[] {
  const { rn, csi } = mount.kind === 'cse' ? mount.identity : { rn: undefined, csi: undefined };
  return [mount.name, ...[rn, csi?.slice(1)].flatMap((name) => (name ? escapeSegment(name) : []))];
}

/** Another case or punctuation, or in a name of four letters or more, one letter wrong or two swapped. */
function isNearMiss(given: string, name: string): boolean {
  const [a = '', b = ''] = [given, name].map((text) => text.toLowerCase().replace(/[-_.]/g, ''));
  if (a === b || b.length < 4) return a === b;
  const edits = distance(a, b);
  return edits === 1 || (edits === 2 && a.split('').sort().join() === b.split('').sort().join());
}
