import { concat } from '../../base/collections.js';
import { isKind } from '../../base/error.js';
import { entriesOf, type ValueMap } from '../../base/value.js';
import { Engine } from '../../engine/engine.js';
import { simpleTree } from '../../engine/simple-tree.js';
import type { Context } from '../../engine/tree.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { attributesOf } from '../../senml/value.js';
import { parseAddress } from '../../translators/onem2m/address.js';
import { aggregate, aggregatedResponses } from '../../translators/onem2m/aggregate.js';
import { fetchRecordsFor } from '../../translators/onem2m/packs.js';
import { checkAttributeNames } from '../../translators/onem2m/partial-retrieve.js';
import { RCN, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import {
  attributeRecords,
  childPath,
  formatResource,
  parseResource,
  tyOf,
  type Resource,
} from '../../translators/onem2m/resource.js';
import type { Resources } from '../resources.js';
import { responseOfError } from './representation.js';

/**
 * Makes a full response partial, by running a Fetch Pack against each resource in it: the target, its children, or a
 * group's members. A response that holds no resource, such as a refusal or a discovery's list, stays as it is.
 */
export class Selection {
  private readonly kept: readonly string[] | undefined;

  /** With no `attributes`, it keeps all that the caller may read. */
  constructor(
    private readonly resources: Resources,
    private readonly attributes: readonly string[] | undefined,
    rcn: number | undefined,
    private readonly context: Context,
  ) {
    this.kept = attributes && rcn === RCN.attributesAndChildReferences ? [...attributes, 'ch'] : attributes;
  }

  /** `response` answers a full RETRIEVE of the resource at `path`. */
  async from(path: string, response: ResponsePrimitive): Promise<ResponsePrimitive> {
    const found = resourcesIn(response).map((resource) => ({ ty: tyOf(resource), attributes: resource.attributes }));
    if (this.attributes && found.length > 0) checkAttributeNames(this.attributes, found);
    return this.inResponse(path, response);
  }

  private async inResponse(path: string, response: ResponsePrimitive): Promise<ResponsePrimitive> {
    const members = aggregatedResponses(response.pc);
    if (members)
      return { ...response, pc: aggregate(await Promise.all(members.map((each) => this.inMember(path, each)))) };
    const resource = parseResource(response.pc);
    return resource ? { ...response, pc: formatResource(await this.inResource(path, resource)) } : response;
  }

  /** Not every CSE says which member a response is from, so a member goes by its resource ID. */
  private async inMember(group: string, member: ResponsePrimitive): Promise<ResponsePrimitive> {
    const ri = parseResource(member.pc)?.attributes.ri;
    const place = typeof ri === 'string' ? await this.resources.cse?.locate(parseAddress(ri), this.context) : undefined;
    try {
      return await this.inResponse(place?.path ?? group, member);
    } catch (error) {
      if (isKind(error, 'denied')) return { ...member, ...responseOfError(error, member) };
      throw error;
    }
  }

  private async inResource(path: string, resource: Resource): Promise<Resource> {
    const attributes = await this.fetch(path, resource);
    const children = [];
    for (const child of resource.children) {
      try {
        children.push(await this.inResource(childPath(path, child), child));
      } catch (error) {
        if (!isKind(error, 'denied')) throw error;
      }
    }
    return { root: resource.root, attributes, children };
  }

  private async fetch(path: string, { attributes }: Resource): Promise<ValueMap> {
    const held = Object.keys(attributes);
    if (held.length === 0) return {};
    const names = this.kept ?? held;
    // As any tree, it gives the engine the Records that were asked for, and the resource even if it has none of those.
    const read = (): ResolvedRecord[] => {
      const wanted = new Set(names).add(held[0] ?? '');
      return attributeRecords(
        path,
        entriesOf(attributes).filter(([name]) => wanted.has(name)),
      );
    };
    const { access, limits } = this.resources.options;
    const engine = new Engine(simpleTree({ read }), { access, limits });
    return attributesOf(await engine.fetch(path, fetchRecordsFor(path, names), this.context));
  }
}

function resourcesIn({ pc }: ResponsePrimitive): Resource[] {
  const withDescendants = (resource: Resource): Resource[] => [
    resource,
    ...concat(resource.children.map(withDescendants)),
  ];
  const resource = parseResource(pc);
  return resource ? withDescendants(resource) : (aggregatedResponses(pc) ?? []).flatMap(resourcesIn);
}
