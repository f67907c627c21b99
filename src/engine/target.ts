import { BridgeError, isKind, quote } from '../base/error.js';
import { allInSlices, filtered, inSlices } from '../base/work.js';
import { bareName, isWithin, resourceOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import type { TimeRange } from './range.js';
import type { Context, NameQuery, PathQuery, ResourceTree } from './tree.js';

/** What makes some resources stand for others. */
export interface Collections {
  /**
   * The own paths of a collection's members, or undefined for a resource that is no collection. `known` has the
   * resource's Records, if they have been read.
   */
  membersOf(path: string, context: Context, known?: readonly ResolvedRecord[]): Promise<readonly string[] | undefined>;
  /** The other path that a member may go by, where only a peer can tell that two paths are one resource. */
  synonymOf(path: string, context: Context): Promise<string | undefined>;
}

const NO_PATHS: ReadonlySet<string> = new Set();

/** The Target Pack of an operation: a resource and all below it, and for a collection its members. */
export class Target {
  private members = NO_PATHS;
  /** The other addresses that a pack uses for members. */
  private aliases = NO_PATHS;

  private constructor(
    /** The path as the caller gave it. */
    readonly asked: string,
    /** The tree's own path for it. */
    readonly path: string,
    private readonly tree: ResourceTree,
    private readonly collections: Collections | undefined,
    private readonly context: Context,
  ) {}

  static async of(
    address: string,
    tree: ResourceTree,
    collections: Collections | undefined,
    context: Context,
  ): Promise<Target> {
    const asked = bareName(address).replace(/\/$/, '');
    return new Target(asked, (await tree.resolve?.(asked, context)) ?? asked, tree, collections, context);
  }

  /** The resource at one of the tree's own paths, taken for no collection. */
  static at(path: string, tree: ResourceTree, context: Context): Target {
    return new Target(path, path, tree, undefined, context);
  }

  /** What a read of it selects. That of a collection gives its members' Records. */
  async queries(depth: number): Promise<PathQuery[]> {
    const paths = (await this.collections?.membersOf(this.path, this.context)) ?? [this.path];
    return paths.map((path) => ({ path, depth }));
  }

  /** The result of `queries`. The resource's own Records tell whether it is a collection, so most reads select once. */
  async read(depth: number, range?: TimeRange): Promise<readonly ResolvedRecord[]> {
    const { tree, context } = this;
    const select = (paths: readonly string[]): Promise<readonly ResolvedRecord[]> =>
      tree.select(
        paths.map((path) => (range ? { path, depth, range } : { path, depth })),
        context,
      );
    const own = await select([this.path]);
    const members = await this.collections?.membersOf(this.path, context, own);
    return members ? select(members) : own;
  }

  /** The Records that have its path as their name. Refuses if there are none, in the range or out of it. */
  async readAsName(range: TimeRange | undefined): Promise<ResolvedRecord[]> {
    const named = await this.named(range);
    if (named.length > 0 || (range && (await this.named({ last: 1 })).length > 0)) return named;
    throw this.absence();
  }

  /** Prepares `holds` for some Records. Members are looked up only if a name lies elsewhere than below the path. */
  async consider(records: readonly NameQuery[]): Promise<void> {
    const outside = await inSlices(filtered(records, ({ n }) => !this.holds(n)));
    if (outside.length === 0) return;
    this.members = new Set(await this.collections?.membersOf(this.path, this.context));
    if (this.members.size === 0) return;

    const paths = [...new Set(outside.map(({ n }) => resourceOf(n)))].filter((path) => !this.isInMember(path));
    const verdicts = await allInSlices(paths, (path) => this.leadsToMember(path));
    this.aliases = new Set([...this.aliases, ...paths.filter((_, index) => verdicts[index])]);
  }

  holds(name: string): boolean {
    const path = resourceOf(name);
    return isWithin(path, this.asked) || isWithin(path, this.path) || this.aliases.has(path) || this.isInMember(path);
  }

  /** A name of the tree's as the caller would write it. */
  nameForCaller(name: string): string {
    return isWithin(resourceOf(name), this.path) ? this.asked + bareName(name).slice(this.path.length) : name;
  }

  /** An observer whose selection is empty has no Record to tell it of the target's removal. */
  async mustExist(): Promise<void> {
    const context = this.context.watch ? { ...this.context, watchesExistence: true } : this.context;
    if (!(await this.tree.has(this.path, context))) throw this.absence();
  }

  absence(): BridgeError {
    return new BridgeError('not-found', `there is no resource ${this.toString()}`);
  }

  toString(): string {
    return quote(`/${this.asked}`);
  }

  private async named(range: TimeRange | undefined): Promise<ResolvedRecord[]> {
    try {
      const candidates = await this.tree.select([{ n: this.path, range }], this.context);
      return await inSlices(filtered(candidates, ({ n }) => bareName(n) === this.path));
    } catch (error) {
      // That the parent is closed to the caller does not make the missing resource so.
      if (isKind(error, 'denied', 'not-found')) return [];
      throw error;
    }
  }

  private isInMember(path: string): boolean {
    while (path !== '' && !this.members.has(path)) path = resourceOf(path);
    return path !== '';
  }

  private async leadsToMember(address: string): Promise<boolean> {
    const path = (await this.tree.resolve?.(address, this.context)) ?? address;
    return this.isInMember(path) || this.isInMember((await this.collections?.synonymOf(path, this.context)) ?? '');
  }
}
