import { resourcesOf, type PathQuery } from '../engine/tree.js';
import { resourceOf } from '../senml/name.js';

/** An extent as JSON can hold it. A depth of null is any depth. */
export type StoredExtent = { path: string; depth: number | null }[];

export function storedExtent(paths: readonly PathQuery[]): StoredExtent {
  return paths.map(({ path, depth }) => ({ path, depth: depth < Infinity ? depth : null }));
}

/** The resources that an operation touches. */
export class Extent {
  private depths: Map<string, number> | undefined;

  constructor(readonly paths: readonly PathQuery[]) {}

  overlaps(other: Extent): boolean {
    return this.paths.some(({ path }) => other.covers(path)) || other.paths.some(({ path }) => this.covers(path));
  }

  contains(other: Extent): boolean {
    return other.paths.every(({ path, depth }) => this.covers(path, depth));
  }

  private covers(path: string, depth = 0): boolean {
    // Most extents are those of reads, which are never compared with another.
    const depths = (this.depths ??= new Map(resourcesOf(this.paths).map((each) => [each.path, each.depth])));
    for (let level = depth, at = path; at !== ''; level++, at = resourceOf(at)) {
      if ((depths.get(at) ?? -1) >= level) return true;
    }
    return false;
  }
}
