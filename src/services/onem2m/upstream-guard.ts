import { hasSideEffects } from '../../access/side-effects.js';
import { BridgeError, isKind, quote } from '../../base/error.js';
import { entriesOf } from '../../base/value.js';
import type { Action } from '../../engine/access.js';
import type { Context } from '../../engine/tree.js';
import { attributeOf, escapeSegment, joinName } from '../../senml/name.js';
import { FAN_OUT_POINT, LATEST } from '../../translators/onem2m/address.js';
import { CONTENT } from '../../translators/onem2m/history.js';
import {
  BLOCKING_REQUEST,
  OP,
  RCN,
  type RequestPrimitive,
  type ResponsePrimitive,
} from '../../translators/onem2m/primitive.js';
import { isInstance, isSpecialized, TY, typeByRoot } from '../../translators/onem2m/resource-type.js';
import { childPath, parseResource, recordsOf, tyOfRecords } from '../../translators/onem2m/resource.js';
import { isSuccess } from '../../translators/onem2m/status.js';
import { lookupOf, type CseMount } from '../../trees/mount.js';
import { selectUnlessDenied } from '../collections.js';
import type { Resources } from '../resources.js';
import { narrowed } from './selection.js';
import { refuseHiddenParameters } from './unambiguous.js';

const ACCESS_CONTROL_POLICY = 1;
/** Types that hold data and no more. One such as an action or a transaction makes the CSE work on other resources. */
const PASSIVE_TYPES = new Set([1, 2, 3, 4, 9, 13, 14, 15, 18, 23, 24, 28, 29, 30]);
/** Results that are resources, whose Records can be judged one by one, or the address of a new one. */
const PLAIN_RESULTS = new Set([0, 1, 2, 3, 4, 8, 9]);
/** Filter Criteria that only page. Any other tells of what it is tested on. */
const PAGING = ['lvl', 'lim', 'ofst'];

/** Holds the oneM2M requests of a caller who may touch only a part of the CSE to that part. */
export class UpstreamGuard {
  constructor(
    private readonly resources: Resources,
    private readonly cse: CseMount,
    private readonly context: Context,
  ) {}

  /**
   * Refuses a request unless all that it could change or tell of is allowed, and else has `send` take it to the very path
   * that was judged. The response has only what the caller may read.
   */
  async perform(
    request: RequestPrimitive,
    asked: string,
    send: (path: string) => Promise<ResponsePrimitive>,
  ): Promise<ResponsePrimitive> {
    const path = (await this.cse.structuredPath(asked, this.context)) ?? asked;
    const isKnown = path === asked || this.resources.policy.mayKnow(path, this.context);
    // No other refusal is safe, as each names the resource by its structured path.
    if (!isKnown) throw new BridgeError('denied', `${quote(request.to)} may be neither read nor written`);
    await this.check(request, path);
    return this.filter(request, path, await send(path));
  }

  private async check(request: RequestPrimitive, path: string): Promise<void> {
    const { op, rcn = RCN.attributes, fc = {} } = request;
    refuseHiddenParameters(request);
    const beyond = reachBeyond(request, path);
    if (beyond) for (const action of ['read', 'write'] as const) await this.demand(action, `${this.cse.name}/`, beyond);

    const isFiltered = entriesOf(fc).some(([name]) => !PAGING.includes(name));
    if (isFiltered || op === OP.discover || !PLAIN_RESULTS.has(rcn)) await this.demand('read', `${path}/`);
    if (op === OP.retrieve || op === OP.discover) return;
    // With Filter Criteria, an operation may apply to every resource that they find.
    for (const name of isFiltered ? [`${path}/`] : writtenBy(request, path)) await this.demand('write', name);
    if (op === OP.create && request.ty === TY.subscription) await this.demand('read', `${path}/`);
    if (op === OP.delete) await this.checkPolicyRemoval(path);
    for (const [name, value] of entriesOf(parseResource(request.pc)?.attributes ?? {}))
      await this.resources.policy.checkNotificationTargets(joinName(path, escapeSegment(name)), value, this.context);
  }

  /** The resources that an <accessControlPolicy> governs fall back on other policies when it goes. */
  private async checkPolicyRemoval(path: string): Promise<void> {
    const { policy, mounts } = this.resources;
    for (const [action, name] of policy.rightsOverPolicy(path, this.context)) {
      if (await policy.allows(action, name, this.context)) continue;
      const records = await selectUnlessDenied(mounts, [{ path, depth: 0 }], lookupOf(this.context));
      if (tyOfRecords(records) === ACCESS_CONTROL_POLICY) await this.demand(action, name, 'the removal of a policy');
    }
  }

  /**
   * A response with only what the caller may read. The engine has seen to that for the resources of a RETRIEVE.
   * A change that was made is a success even if nothing is left.
   */
  private async filter(
    request: RequestPrimitive,
    path: string,
    response: ResponsePrimitive,
  ): Promise<ResponsePrimitive> {
    if (!isSuccess(response.rsc) || !response.pc || response.pc['m2m:uri'] !== undefined) return response;
    const resource = parseResource(response.pc);
    // With `rcn=9` or `rcn=3`, the response to a CREATE may leave it to the request to name the new resource.
    const named = [resource, parseResource(request.pc)].find((each) => typeof each?.attributes.rn === 'string');
    const subject = request.op === OP.create && named ? childPath(path, named) : path;
    if (await this.resources.policy.allows('read', `${subject}/`, this.context)) return response;
    try {
      if (!resource || (request.op === OP.create && !named))
        throw new BridgeError('denied', `not all of ${quote(`/${path}`)} may be read`);
      if (request.op === OP.retrieve) return response;
      const { engine } = this.resources;
      const shown = await engine.permitted(recordsOf(subject, resource), this.context);
      return await narrowed(response, { path: subject, shown }, engine, this.context);
    } catch (error) {
      if (request.op === OP.retrieve || !isKind(error, 'denied')) throw error;
      return { ...response, pc: undefined };
    }
  }

  private async demand(action: Action, name: string, why?: string): Promise<void> {
    if (await this.resources.policy.allows(action, name, this.context)) return;
    const what = name.endsWith('/') ? `all at and below ${quote(`/${name.slice(0, -1)}`)}` : quote(name);
    const more = hasSideEffects(attributeOf(name)) ? ', and rights on what that attribute affects' : '';
    throw new BridgeError('denied', `${why ?? 'the request'} needs the right to ${action} ${what}${more}`);
  }
}

/** What it is in a request that makes the CSE reach resources other than the target and those below it. */
function reachBeyond({ op, ty = 0, rcn, rt, fc, pc }: RequestPrimitive, path: string): string | undefined {
  if (path.split('/').includes(FAN_OUT_POINT)) return "the CSE's own fan-out";
  if (fc?.arp !== undefined || fc?.smf !== undefined) return 'a relative path or a semantic filter';
  if (rcn === RCN.originalResource) return 'the original of an announced resource';
  // Its result is left in a resource of its own, or sent to wherever the request says.
  if (rt && (rt.rtv ?? BLOCKING_REQUEST) !== BLOCKING_REQUEST) return 'a non-blocking request';
  if (op !== OP.create) return undefined;
  if (!PASSIVE_TYPES.has(ty)) return `a resource of type ${ty}`;
  const resource = parseResource(pc);
  if (resource?.children.length !== 0) return 'content that is not one resource';
  // A CSE may go by either.
  return isOfType(resource.root, ty) ? undefined : `a ${quote(resource.root)} as a resource of type ${ty}`;
}

/** The table lacks the root elements of most specializations. */
function isOfType(root: string, ty: number): boolean {
  const type = typeByRoot(root);
  return type ? type.ty === ty : isSpecialized(ty);
}

/** The names of the Records that a request changes. */
function writtenBy({ op, ty, pc }: RequestPrimitive, path: string): string[] {
  const resource = parseResource(pc);
  if (op === OP.update && resource?.children.length === 0) {
    const names = entriesOf(resource.attributes).map(([name]) => joinName(path, escapeSegment(name)));
    if (names.length > 0) return names;
  }
  if (op !== OP.create || !resource) return [`${path}/`];
  // The same name as a Patch Pack would use.
  if (isInstance(ty)) return [`${path}/${LATEST}/${CONTENT}`];
  return [
    `${typeof resource.attributes.rn === 'string' && resource.attributes.rn !== '' ? childPath(path, resource) : path}/`,
  ];
}
