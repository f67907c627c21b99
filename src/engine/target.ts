import { BridgeError, quote } from '../base/error.js';
import { bareName, isWithin, resourceOf } from '../senml/name.js';
import type { Context, ResourceTree } from './tree.js';

/** The Target Pack of an operation: a resource and all below it. */
export class Target {
  private constructor(
    /** The path as the caller gave it. */
    readonly asked: string,
    /** The tree's own path for it. */
    readonly path: string,
    private readonly tree: ResourceTree,
    private readonly context: Context,
  ) {}

  static async of(address: string, tree: ResourceTree, context: Context): Promise<Target> {
    const asked = bareName(address).replace(/\/$/, '');
    return new Target(asked, (await tree.resolve?.(asked, context)) ?? asked, tree, context);
  }

  holds(name: string): boolean {
    const resource = resourceOf(name);
    return isWithin(resource, this.asked) || isWithin(resource, this.path);
  }

  async mustExist(): Promise<void> {
    if (await this.tree.has(this.path, this.context)) return;
    throw new BridgeError('not-found', `there is no resource ${this.toString()}`);
  }

  toString(): string {
    return quote(`/${this.asked}`);
  }
}
