import { entriesOf } from '../../../base/value.js';
import { FAN_OUT_POINT, formatAddress, isVirtual, parseAddress } from '../../../translators/onem2m/address.js';
import {
  RCN,
  type FilterCriteria,
  type RequestPrimitive,
  type ResponsePrimitive,
} from '../../../translators/onem2m/primitive.js';
import { isInstance, TY } from '../../../translators/onem2m/resource-type.js';
import { parseResource, tyOf, type Resource } from '../../../translators/onem2m/resource.js';
import { RSC } from '../../../translators/onem2m/status.js';
import { addressOfId } from '../cse-address.js';
import { plainRetrieve, type Read, type Reader } from '../read.js';

/** A larger subtree costs the CSE less when it is polled. */
const MOST_SUBSCRIPTIONS = 32;
/** The Filter Criteria that divide a subtree into levels and pages. No update changes what they select. */
const PAGING = ['lvl', 'lim', 'ofst', 'cra', 'crb'];

/**
 * The resources whose notifications tell of every change to what a read gave, or none if it has to be polled. They go
 * by their IDs, so that all addresses of a resource share a subscription.
 */
export async function coverageOf(read: Read, response: ResponsePrimitive, reader: Reader): Promise<string[]> {
  const { prefix, segments } = parseAddress(read.to);
  // A subscription through a fan-out point would be created on every member, where the bridge could not find it.
  if (segments.includes(FAN_OUT_POINT)) return [];
  const resourceAt = async (to: string): Promise<Resource | undefined> =>
    parseResource((await reader(plainRetrieve(read, to))).pc);

  let resources: (Resource | undefined)[] = [];
  const given = parseResource(response.pc);
  if (response.rsc === RSC.notFound && isVirtual(segments.at(-1))) {
    resources = [await resourceAt(formatAddress({ prefix, segments: segments.slice(0, -1) }))];
  } else if (response.rsc === RSC.ok && isAboutTargetAlone(read)) {
    resources = [given?.attributes.ri === undefined ? await resourceAt(read.to) : given];
  } else if (response.rsc === RSC.ok && given && isSubtree(read)) {
    resources = [given, ...descendantsOf(given).filter((each) => tyOf(each) !== TY.subscription)];
  }
  const ids = [...new Set(resources.map(subscribedToFor))];
  if (ids.length > MOST_SUBSCRIPTIONS || !ids.every((id) => id !== undefined)) return [];
  return ids.map((id) => addressOfId(id, read.to));
}

/** Whether a read gives only its target's attributes and instances. */
function isAboutTargetAlone({ rcn = RCN.attributes, fc = {} }: RequestPrimitive): boolean {
  if (rcn === RCN.attributes && hasOnly([], fc)) return true;
  return fc.lvl === 1 && [fc.ty].flat().every(isInstance) && hasOnly([...PAGING, 'fu', 'ty', 'stb', 'sts', 'lbl'], fc);
}

function isSubtree({ rcn, fc = {} }: RequestPrimitive): boolean {
  return rcn === RCN.attributesAndChildren && hasOnly(PAGING, fc);
}

function hasOnly(names: readonly string[], criteria: FilterCriteria): boolean {
  return entriesOf(criteria).every(([name]) => names.includes(name));
}

function descendantsOf({ children }: Resource): Resource[] {
  return children.flatMap((child) => [child, ...descendantsOf(child)]);
}

/** An instance never changes, and its parent tells when it comes and goes. A subscription takes no subscription. */
function subscribedToFor(resource: Resource | undefined): string | undefined {
  if (!resource || tyOf(resource) === TY.subscription) return undefined;
  const id = resource.attributes[isInstance(tyOf(resource)) ? 'pi' : 'ri'];
  return typeof id === 'string' && /^(\/[^/#]+\/)?[^/#]+$/.test(id) ? id : undefined;
}
