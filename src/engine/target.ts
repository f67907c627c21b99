import { BridgeError, quote } from '../base/error.js';
import { bareName, isWithin, resourceOf } from '../senml/name.js';
import type { Context, NameQuery, PathQuery, ResourceTree } from './tree.js';

/** The own paths of a collection's members, or undefined for a resource that is no collection. */
export type MemberFinder = (path: string, context: Context) => Promise<readonly string[] | undefined>;

/** The Target Pack of an operation: a resource and all below it, and for a collection its members. */
export class Target {
  private members: ReadonlySet<string> = new Set();

  private constructor(
    /** The path as the caller gave it. */
    readonly asked: string,
    /** The tree's own path for it. */
    readonly path: string,
    private readonly tree: ResourceTree,
    private readonly findMembers: MemberFinder | undefined,
    private readonly context: Context,
  ) {}

  static async of(
    address: string,
    tree: ResourceTree,
    findMembers: MemberFinder | undefined,
    context: Context,
  ): Promise<Target> {
    const asked = bareName(address).replace(/\/$/, '');
    return new Target(asked, (await tree.resolve?.(asked, context)) ?? asked, tree, findMembers, context);
  }

  /** What a read of it selects. That of a collection gives its members' Records. */
  async queries(depth: number): Promise<PathQuery[]> {
    const paths = (await this.findMembers?.(this.path, this.context)) ?? [this.path];
    return paths.map((path) => ({ path, depth }));
  }

  /** Prepares `holds` for some Records. Members are looked up only if a name lies elsewhere than below the path. */
  async consider(records: readonly NameQuery[]): Promise<void> {
    if (!records.every(({ n }) => this.holds(n)))
      this.members = new Set(await this.findMembers?.(this.path, this.context));
  }

  holds(name: string): boolean {
    let resource = resourceOf(name);
    if (isWithin(resource, this.asked) || isWithin(resource, this.path)) return true;
    while (resource !== '' && !this.members.has(resource)) resource = resourceOf(resource);
    return resource !== '';
  }

  /** A name of the tree's as the caller would write it. */
  nameForCaller(name: string): string {
    return isWithin(resourceOf(name), this.path) ? this.asked + bareName(name).slice(this.path.length) : name;
  }

  async mustExist(): Promise<void> {
    if (await this.tree.has(this.path, this.context)) return;
    throw new BridgeError('not-found', `there is no resource ${this.toString()}`);
  }

  toString(): string {
    return quote(`/${this.asked}`);
  }
}
