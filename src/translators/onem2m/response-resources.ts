import type { ValueMap } from '../../base/value.js';
import { isDue, type Work } from '../../base/work.js';
import { joinName } from '../../senml/name.js';
import { aggregate, aggregatedResponses } from './aggregate.js';
import type { ResponsePrimitive } from './primitive.js';
import { childPath, formatResource, parseResource, type Resource } from './resource.js';

// A response to a RETRIEVE of the resource at `path` may hold that resource, its descendants, or a group's members. Not
// every CSE says which member a response is from, so a member's path is that of the fan-out point and its position.

type Located = [path: string, resource: Resource];

/** Each resource in a response, with its path. */
export function resourcesIn({ pc }: ResponsePrimitive, path: string): Located[] {
  const resource = parseResource(pc);
  if (resource) return withDescendants(path, resource, []);
  return (aggregatedResponses(pc) ?? []).flatMap((member, index) => resourcesIn(member, memberPath(path, index)));
}

function withDescendants(path: string, resource: Resource, found: Located[]): Located[] {
  found.push([path, resource]);
  for (const child of resource.children) withDescendants(childPath(path, child), child, found);
  return found;
}

type Change = (path: string, attributes: ValueMap) => ValueMap | undefined;

/** A response in which each resource has the attributes that `change` gives. A child for which it gives none is left out. */
export function* mapResources(response: ResponsePrimitive, path: string, change: Change): Work<ResponsePrimitive> {
  const resource = parseResource(response.pc);
  if (resource) {
    const attributes = change(path, resource.attributes);
    if (!attributes) return { ...response, pc: undefined };
    const children = resource.children.length > 0 ? yield* changedChildren(path, resource, change) : [];
    return { ...response, pc: formatResource({ root: resource.root, attributes, children }) };
  }
  const members = aggregatedResponses(response.pc);
  if (!members) return response;
  const changed = [];
  for (const [index, each] of members.entries())
    changed.push(yield* mapResources(each, memberPath(path, index), change));
  return { ...response, pc: aggregate(changed) };
}

function* changedChildren(path: string, { children }: Resource, change: Change): Work<Resource[]> {
  const changed = [];
  for (const child of children) {
    const at = childPath(path, child);
    const attributes = change(at, child.attributes);
    if (attributes) changed.push({ root: child.root, attributes, children: yield* changedChildren(at, child, change) });
    if (isDue()) yield;
  }
  return changed;
}

function memberPath(fanOutPoint: string, index: number): string {
  return joinName(fanOutPoint, String(index));
}
