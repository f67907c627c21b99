import { groupBy } from '../../base/collections.js';
import { entriesOf, isMap, type ValueMap } from '../../base/value.js';
import type { Resource } from '../../translators/onem2m/resource.js';

/** Asked for a resource with its children, Mobius 2 sends only its descendants, in one list for each type. */
export function flatDescendants(content: ValueMap | undefined): Resource[] | undefined {
  const lists = content?.['m2m:rsp'];
  if (!isMap(lists)) return undefined;
  return entriesOf(lists).flatMap(([root, list]) =>
    [list]
      .flat()
      .filter(isMap)
      .map((attributes) => ({ root, attributes, children: [] }))
      // The newest comes first.
      .reverse(),
  );
}

/** Puts each descendant below the resource that its `pi` names. */
export function nest(resource: Resource, descendants: readonly Resource[]): Resource {
  const byParent = groupBy(descendants, ({ attributes }) => attributes.pi);
  const withChildren = (parent: Resource): Resource => {
    const children = byParent.get(parent.attributes.ri) ?? [];
    // Each list is used once, so IDs that form a cycle do no harm.
    byParent.delete(parent.attributes.ri);
    return { ...parent, children: children.map(withChildren) };
  };
  return withChildren(resource);
}

export function levelsBelow({ children }: Resource): number {
  return children.reduce((most, child) => Math.max(most, levelsBelow(child) + 1), 0);
}

export function pruned(resource: Resource, levels: number): Resource {
  return { ...resource, children: levels > 0 ? resource.children.map((child) => pruned(child, levels - 1)) : [] };
}
