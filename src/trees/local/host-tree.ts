import type { ResourceTree } from '../../engine/tree.js';
import { afterCseId, belowCseBase, pathOf, segmentsOf, type CseIdentity } from '../../translators/onem2m/address.js';

/** A CSE's own tree, which is then asked only for CSE-relative paths, with the CSEBase's name in the place of `-`. */
export function withCseBase(tree: ResourceTree, identity: CseIdentity): ResourceTree {
  const relativeOf = (segments: string[]): string[] => {
    const isRelative = segments[0] === identity.rn && segments[1] !== identity.rn;
    const relative = (isRelative ? undefined : afterCseId(segments, identity)) ?? segments;
    const below = belowCseBase(relative, identity.rn);
    return below ? [identity.rn, ...below] : relative;
  };
  return {
    select: (queries, context) => tree.select(queries, context),
    update: (queries, plan, context) => tree.update(queries, plan, context),
    has: (path, context) => tree.has(path, context),
    async resolve(path, context) {
      const relative = path === '' ? path : pathOf(relativeOf(segmentsOf(path)));
      return (await tree.resolve?.(relative, context)) ?? relative;
    },
  };
}
