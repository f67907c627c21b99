import { concat } from '../../base/collections.js';
import type { ValueMap } from '../../base/value.js';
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

/** A response in which each resource has the attributes that `change` gives. A child for which it gives none is left out. */
export function mapResources(
  response: ResponsePrimitive,
  path: string,
  change: (path: string, attributes: ValueMap) => ValueMap | undefined,
): ResponsePrimitive {
  const changed = (at: string, { root, attributes, children }: Resource): Resource[] => {
    const own = change(at, attributes);
    if (!own) return [];
    return [{ root, attributes: own, children: concat(children.map((child) => changed(childPath(at, child), child))) }];
  };
  const resource = parseResource(response.pc);
  if (resource) return { ...response, pc: changed(path, resource).map(formatResource)[0] };
  const members = aggregatedResponses(response.pc)?.map((each, index) =>
    mapResources(each, memberPath(path, index), change),
  );
  return members ? { ...response, pc: aggregate(members) } : response;
}

function memberPath(fanOutPoint: string, index: number): string {
  return joinName(fanOutPoint, String(index));
}
