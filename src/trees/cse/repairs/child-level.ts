import { isInstanceResource } from '../descendants.js';
import type { Page, PageSource } from '../page.js';

/** tinyIoT counts the resource itself as a level, for all children but instances. This finds the `lvl` that gives them. */
export class ChildLevel {
  /** Gives all direct children on every CSE, and on most their children too. */
  static readonly AMPLE = 2;
  private known: number | undefined;

  /** The first page of a resource's direct children, and the source of the rest. Undefined if there is no resource. */
  async firstPage(sourceAt: (lvl: number) => PageSource): Promise<{ first: Page; source: PageSource } | undefined> {
    let shallowest;
    for (const level of this.known === undefined ? [1, ChildLevel.AMPLE] : [this.known]) {
      const source = sourceAt(level);
      const first = await source({});
      if (!first) return undefined;
      shallowest ??= { first, source };
      if (first.resource.children.every(isInstanceResource)) continue;
      this.known = level;
      return { first, source };
    }
    return shallowest;
  }
}
