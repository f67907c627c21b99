import { groupBy } from '../../../base/collections.js';
import { BridgeError, quote } from '../../../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../../../base/limits.js';
import { inSlices, mapped, sorted, type Work } from '../../../base/work.js';
import { joinName } from '../../../senml/name.js';
import { CONTENT } from '../../../translators/onem2m/history.js';
import type { FilterCriteria } from '../../../translators/onem2m/primitive.js';
import { hasHistory, TY } from '../../../translators/onem2m/resource-type.js';
import { tyOf, type Resource } from '../../../translators/onem2m/resource.js';
import { createdAt, formatTimestamp } from '../../../translators/onem2m/timestamp.js';
import { isInstanceResource } from '../descendants.js';
import type { Page, PageSource } from '../page.js';

// CSEs cut a long list of children, mostly without saying so, and each counts `ofst` in its own way. ACME starts at 1 and
// counts `la` and `ol`. tinyIoT gives no instances after an `ofst`. Mobius4 applies `ofst` after its cap.

/** A `lim` that no reply within the bridge's limits reaches. Without one, tinyIoT stops early. */
export const UNLIMITED = 1_000_000;

/** An integer that children have, and the conditions that select those strictly between two values of it. */
interface Axis {
  readonly positionOf: (child: Resource) => number;
  readonly between: (above: number | undefined, below: number | undefined) => FilterCriteria;
}

/** Each contentInstance of a container has its own. */
const BY_STATE_TAG: Axis = {
  positionOf: (child) => (tyOf(child) === TY.contentInstance ? Number(child.attributes.st) : NaN),
  between: (stb, sts) => ({ ty: [TY.contentInstance], stb, sts }),
};

const BY_SECOND: Axis = {
  positionOf: (child) => Math.floor(createdAt(child.attributes)),
  between: (above, below) => ({ cra: above && formatTimestamp(above), crb: below && formatTimestamp(below) }),
};

/** No CSE is known to cut a shorter list: tinyIoT stops at 150, Mobius4 at 200, and Mobius 2 at 2,000. */
export const SMALLEST_CAP = 100;
/** How far a page reaches back into the one before, which also makes up for an `ofst` that starts at 1. */
const OVERLAP = 8;
/** A container that changes while it is read may disagree with its own `cni`. */
const ATTEMPTS = 3;

/**
 * The resource with all of its direct children, however the CSE pages them. `first` is the source's page for no
 * criteria. It rejects rather than leave a child out.
 */
export async function withAllChildren(
  path: string,
  first: Page,
  source: PageSource,
  options: LimitOptions,
): Promise<Resource | undefined> {
  const fresh: PageSource = (criteria) => source(criteria, true);
  let page: Page | undefined = first;
  for (let attempt = 1; page; attempt++) {
    const listing = new Listing(path, page, attempt === 1 ? source : fresh, options);
    const fault = await listing.complete();
    if (fault === undefined) return listing.resource();
    const name = hasHistory(tyOf(page.resource)) ? joinName(path, CONTENT) : undefined;
    if (attempt === ATTEMPTS) throw new BridgeError('upstream', fault, { name });
    page = await fresh({});
  }
  return undefined;
}

/** One attempt to collect a resource's children. */
class Listing {
  private readonly children = new Map<unknown, Resource>();
  /** The CSE has said that the list ends with the children so far, so a higher `cni` is out of date. */
  private isAtEnd = false;

  constructor(
    private readonly path: string,
    private readonly first: Page,
    private readonly source: PageSource,
    private readonly options: LimitOptions,
  ) {
    this.add(first);
  }

  async resource(): Promise<Resource> {
    return { ...this.first.resource, children: await inSlices(inOrderOfCreation([...this.children.values()])) };
  }

  /** Fetches what the first page lacks. Resolves to why the children may still be incomplete, if they may. */
  async complete(): Promise<string | undefined> {
    const subject = quote(`/${this.path}`);
    const size = this.children.size;
    if (!this.first.isPartial && this.missing === 0 && size < SMALLEST_CAP) return undefined;
    if (!(await this.followOffsets())) return `the children of ${subject} change faster than they can be read`;

    // Nothing counts the children that are no instances, so a long list that `ofst` did not extend may be cut.
    const isInDoubt = this.children.size === size && (this.first.isPartial || size - this.instances >= SMALLEST_CAP);
    if (this.missing > 0) await this.divide(BY_STATE_TAG);
    if (isInDoubt || this.missing > 0) {
      const isCovered = await this.divide(BY_SECOND);
      const isCapped = this.first.isPartial || this.children.size > size;
      if (isInDoubt && isCapped && !isCovered) return `the CSE gives only some of the children of ${subject}`;
    }
    if (this.missing === 0) return undefined;
    return `the CSE gives ${this.instances} of the ${this.instances + this.missing} instances that ${subject} counts in "cni"`;
  }

  private get instances(): number {
    return [...this.children.values()].filter(isInstanceResource).length;
  }

  private get missing(): number {
    const { resource } = this.first;
    const { cni } = resource.attributes;
    const isCounted = hasHistory(tyOf(resource)) && typeof cni === 'number' && !this.isAtEnd;
    return isCounted ? Math.max(cni - this.instances, 0) : 0;
  }

  /** Goes on until a page brings nothing new. Resolves to false if the list has shifted by more than the overlap. */
  private async followOffsets(): Promise<boolean> {
    const overlap = Math.min(OVERLAP, Math.ceil(this.children.size / 4));
    this.isAtEnd = this.first.isFinal;
    while (this.children.size > overlap) {
      const page = await this.source({ ofst: this.children.size - overlap });
      const added = this.add(page);
      // Only a page that is just the overlap shows that `ofst` works, and that nothing follows.
      this.isAtEnd = added === 0 && page?.isFinal === true && page.resource.children.length === overlap;
      if (added === 0) break;
      if (added === page?.resource.children.length) return false;
    }
    return true;
  }

  /**
   * Mobius4 applies `ofst` after its cap, so only conditions reach the rest. `page` is what the CSE gave for the
   * positions from `start` up to `end`. Resolves to whether every part of them fitted a page.
   */
  private async divide(axis: Axis, page = this.first, start = -Infinity, end = Infinity): Promise<boolean> {
    const positions = page.resource.children.map(axis.positionOf);
    const isIgnored = positions.some((position) => position < start - 1 || position > end);
    const within = positions.filter((position) => position >= start && position < end).sort((a, b) => a - b);
    const middle = within[within.length >> 1];
    if (isIgnored || middle === undefined || end - start === 1) return false;

    const cover = async (from: number, to: number): Promise<boolean> => {
      if (from === to) return true;
      const part = await this.source(axis.between(from > 0 ? from - 1 : undefined, to < Infinity ? to : undefined));
      this.add(part);
      return part !== undefined && (!this.isFull(part) || this.divide(axis, part, from, to));
    };
    const parts = [await cover(start, middle), await cover(middle, middle + 1), await cover(middle + 1, end)];
    return parts.every(Boolean);
  }

  /** A cap may hold for each type, so the first page's commonest type shows how much fits. */
  private isFull({ resource, isPartial }: Page): boolean {
    return isPartial || mostOfOneType(resource) >= mostOfOneType(this.first.resource);
  }

  /** Returns how many of a page's children are new. */
  private add(page: Page | undefined): number {
    const size = this.children.size;
    for (const child of page?.resource.children ?? [])
      this.children.set(child.attributes.rn, { ...child, children: [] });
    const limit = limitOf(this.options, 'records');
    if (this.children.size > limit) throw overLimit(`what is below ${quote(`/${this.path}`)}`, 'records', limit);
    return this.children.size - size;
  }
}

/** Mobius lists by name, and stamps whole seconds. Within one of those, an instance's `st` tells its place. */
export function* inOrderOfCreation(children: readonly Resource[]): Work<Resource[]> {
  const places = yield* mapped(children, (child) => ({
    child,
    ct: createdAt(child.attributes),
    st: isInstanceResource(child) ? Number(child.attributes.st) : 0,
  }));
  return (yield* sorted(places, (a, b) => a.ct - b.ct || a.st - b.st || 0)).map(({ child }) => child);
}

function mostOfOneType({ children }: Resource): number {
  return Math.max(0, ...[...groupBy(children, tyOf).values()].map(({ length }) => length));
}
