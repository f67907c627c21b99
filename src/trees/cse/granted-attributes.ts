import { getOrAdd } from '../../base/collections.js';
import { FAILURE } from '../../base/status.js';
import { isPathQuery, type Query } from '../../engine/tree.js';
import { attributeOf, resourceOf, unescapeSegment } from '../../senml/name.js';
import { isVirtual } from '../../translators/onem2m/address.js';
import { RCN, type RequestPrimitive, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { parseResource } from '../../translators/onem2m/resource.js';
import { RSC } from '../../translators/onem2m/status.js';
import type { Send } from './link.js';

// A policy may grant single attributes (`aca`: TS-0003, clause 7.1.3). The CSE then refuses the whole resource, and
// answers a partial retrieve of those. Only after such a refusal does a CSE see an attribute list.

export function isDenial({ rsc }: ResponsePrimitive): boolean {
  return rsc === FAILURE.denied.rsc;
}

/** The response to a refused RETRIEVE when it asks only for `attributes`, if the CSE grants all of them. */
export async function retrieveGranted(
  request: RequestPrimitive,
  attributes: readonly string[],
  send: Send,
): Promise<ResponsePrimitive | undefined> {
  const { rcn = RCN.attributes, fc } = request;
  // A name that is not a plain word would be another name in a list, or several.
  if (rcn !== RCN.attributes || fc || attributes.length === 0 || !attributes.every(isWord)) return undefined;
  const response = await send({ ...request, pc: { 'm2m:atrl': [...attributes] } });
  const root = response.rsc === RSC.ok ? parseResource(response.pc)?.root : undefined;
  // A virtual resource has no attributes of its own, so content under its name says nothing of those that were wanted.
  return root === undefined || isVirtual(root.replace(/^m2m:/, '')) ? undefined : response;
}

/** The attributes that queries name, for each resource. */
export function namedAttributes(queries: readonly Query[]): Map<string, Set<string>> {
  const named = new Map<string, Set<string>>();
  for (const query of queries) {
    const [path, attributes = []] = isPathQuery(query)
      ? [query.path, query.attributes]
      : [resourceOf(query.n), [unescapeSegment(attributeOf(query.n))]];
    for (const attribute of attributes) getOrAdd(named, path, () => new Set()).add(attribute);
  }
  return named;
}

function isWord(attribute: string): boolean {
  return /^[\w:.-]+$/.test(attribute);
}
