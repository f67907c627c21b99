import { randomBytes } from 'node:crypto';
import { entriesOf, isMap, type Value, type ValueMap } from '../../../base/value.js';
import { aggregate, aggregatedResponses } from '../../../translators/onem2m/aggregate.js';
import type { ResponsePrimitive } from '../../../translators/onem2m/primitive.js';
import { formatResource, parseResource, type Resource } from '../../../translators/onem2m/resource.js';
import { isResourceRoot } from '../../../translators/onem2m/xml-names.js';

// A bridge's subscriptions are known by their names, so those of replicas and of earlier runs are too.

const NAME = /(^|\/)senml-bridge-[0-9a-f]{16}$/;
/** The members of content that list children: discovered addresses, and references (TS-0004, clause 6.3.5.29). */
const LISTS = new Set(['m2m:uril', 'm2m:rrl', 'rrf', 'ch']);

export function newSubscriptionName(): string {
  return `senml-bridge-${randomBytes(8).toString('hex')}`;
}

/** Whether a representation, a child reference or a structured address is that of a bridge's subscription. */
export function isOwnSubscription(item: Value | undefined): boolean {
  const name = isMap(item) ? (item.rn ?? item.nm) : item;
  return typeof name === 'string' && NAME.test(name);
}

/** A response whose resources have no such children. */
export function withoutOwnSubscriptions(response: ResponsePrimitive): ResponsePrimitive {
  const { pc } = response;
  if (!pc || !mayListChildren(pc)) return response;
  const members = aggregatedResponses(pc);
  if (members) return { ...response, pc: aggregate(members.map(withoutOwnSubscriptions)) };
  const resource = parseResource(pc);
  return { ...response, pc: resource ? formatResource(withoutOwnChildren(resource)) : withoutOwnEntries(pc) };
}

export function withoutOwnChildren({ root, attributes, children }: Resource): Resource {
  const others = children.filter((child) => !isOwnSubscription(child.attributes));
  return { root, attributes: withoutOwnEntries(attributes), children: others.map(withoutOwnChildren) };
}

/** Most content is one resource with nothing but its attributes, and need not be copied. */
function mayListChildren(pc: ValueMap): boolean {
  const listsChildren = (key: string): boolean => LISTS.has(key) || key.includes(':');
  return Object.keys(pc).some((root) => {
    const body = pc[root];
    return !isResourceRoot(root) || !isMap(body) || Object.keys(body).some(listsChildren);
  });
}

function withoutOwnEntries(map: ValueMap): ValueMap {
  const lists = entriesOf(map).filter(([key]) => LISTS.has(key));
  const without = (list: Value): Value => {
    if (Array.isArray(list)) return list.filter((item) => !isOwnSubscription(item));
    return isMap(list) ? withoutOwnEntries(list) : list;
  };
  return { ...map, ...Object.fromEntries(lists.map(([key, list]) => [key, without(list)])) };
}
