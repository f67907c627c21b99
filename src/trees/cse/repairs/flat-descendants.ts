import { groupBy } from '../../../base/collections.js';
import { entriesOf, isMap, type ValueMap } from '../../../base/value.js';
import { formatResource, parseResource, type Resource } from '../../../translators/onem2m/resource.js';
import type { Repair } from './repair.js';

/** Asked for a resource with its children, Mobius 2 sends only its descendants, in one list for each type. */
export const flatDescendants: Repair = (send) => async (request) => {
  const response = await send(request);
  const lists = response.pc?.['m2m:rsp'];
  if (!isMap(lists)) return response;
  const own = await send({ ...request, rcn: undefined, fc: undefined });
  const resource = parseResource(own.pc);
  return resource ? { ...response, pc: formatResource(nest(resource, descendantsIn(lists))) } : own;
};

function descendantsIn(lists: ValueMap): Resource[] {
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
function nest(resource: Resource, descendants: readonly Resource[]): Resource {
  const byParent = groupBy(descendants, ({ attributes }) => attributes.pi);
  const withChildren = (parent: Resource): Resource => {
    const children = byParent.get(parent.attributes.ri) ?? [];
    // Each list is used once, so IDs that form a cycle do no harm.
    byParent.delete(parent.attributes.ri);
    return { ...parent, children: children.map(withChildren) };
  };
  return withChildren(resource);
}
