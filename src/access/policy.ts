import { listOf } from '../base/collections.js';
import { BridgeError, quote } from '../base/error.js';
import type { LimitOptions } from '../base/limits.js';
import type { Value } from '../base/value.js';
import type { AccessHook, Action } from '../engine/access.js';
import type { Context, PathQuery } from '../engine/tree.js';
import { attributeOf, escapeSegment, resourceOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import { recordToValue } from '../senml/value.js';
import { parseAddress } from '../translators/onem2m/address.js';
import { CONTENT } from '../translators/onem2m/history.js';
import type { CseMount, Mounts, Observability, Restrictions } from '../trees/mount.js';
import { CseNames } from './cse-names.js';
import { Exceptions } from './exceptions.js';
import { Rules } from './rules.js';
import { allBelow, NOTIFICATION_TARGETS, rightsOverPolicy, sideEffectsOf, type Right } from './side-effects.js';

const EVERYTHING = new Rules({ '/': 'read-write' });
const NOTHING = new Rules({});

export interface PolicyParts extends LimitOptions {
  /** By principal. Without them, only the hook restricts. */
  readonly rules?: ReadonlyMap<string, Rules>;
  /** That of the application that embeds the bridge. */
  readonly hook?: AccessHook;
}

/** Who may touch which Record, under whichever address. A name that ends in `/` stands for all at and below its path. */
export class Policy implements Restrictions {
  private readonly names: CseNames;

  constructor(
    private readonly mounts: Mounts,
    private readonly parts: PolicyParts,
  ) {
    this.names = new CseNames(parts);
  }

  /** Undefined if everything is allowed. */
  get hook(): AccessHook | undefined {
    if (this.isOpen) return undefined;
    return (action, name, context) => this.allows(action, name, context);
  }

  /** Whether anyone may do anything. */
  get isOpen(): boolean {
    return !this.parts.rules && !this.parts.hook;
  }

  /** A hook may refuse a Record below a path that it allows as a whole. */
  get asksEachRecord(): boolean {
    return this.parts.hook !== undefined;
  }

  /** Whether a caller may do anything at all on a CSE, so that its requests need not even be read. */
  async isUnrestricted(cse: CseMount, context: Context): Promise<boolean> {
    const allowsAll = (path: string): boolean =>
      this.allowsAll('read', path, context) && this.allowsAll('write', path, context);
    if (allowsAll('')) return true;
    // A rule may use the CSEBase's own name.
    await cse.identify(context);
    return allowsAll(cse.name);
  }

  /** Whether a path lies on the way to something that the caller's own rules let it read. */
  leadsToRule(path: string, context: Context): boolean {
    const rules = this.rulesAt(path, context);
    return !rules.allows('read', path) && rules.allowsAny('read', path);
  }

  allows(action: Action, name: string, context: Context): boolean | Promise<boolean> {
    const mount = this.mounts.mountOf(resourceOf(name));
    if (mount.kind !== 'cse') {
      const isPlain = mount.kind === 'ocf' || attributeOf(name) !== CONTENT || !this.parts.rules;
      return isPlain ? this.grants([action, name], context) : this.allowsContent([action, name], context);
    }
    // Most callers can be judged without asking the CSE where the address leads.
    if (this.allowsAll('read', mount.name, context) && this.allowsAll(action, mount.name, context)) return true;
    if (!this.rulesAt(mount.name, context).allowsAny(action, mount.name)) return false;
    return this.allowsInCse(mount, action, name, context);
  }

  mayKnow(path: string, context: Context): boolean {
    const rules = this.rulesAt(path, context);
    return rules.allowsAny('read', path) || rules.allowsAny('write', path);
  }

  /** The rights that deleting the resource at a structured path needs, if that is an <accessControlPolicy>. */
  rightsOverPolicy(path: string, context: Context): Right[] {
    return rightsOverPolicy(path, this.rulesAt(path, context));
  }

  /** As `checkNotificationTargets`, for the Records of a patch. */
  async checkValues(records: readonly ResolvedRecord[], context: Context): Promise<void> {
    for (const record of records.filter(({ n }) => NOTIFICATION_TARGETS.includes(attributeOf(n))))
      await this.checkNotificationTargets(record.n, recordToValue(record), context);
  }

  /** Refuses an attribute that has a CSE notify a resource which the caller could not notify itself. */
  async checkNotificationTargets(name: string, value: Value, context: Context): Promise<void> {
    const cse = this.mounts.mountOf(resourceOf(name));
    if (cse.kind !== 'cse' || !NOTIFICATION_TARGETS.includes(attributeOf(name))) return;
    const targets = listOf(value).flatMap((item) => (typeof item === 'string' ? item.split(/\s+/) : []));
    // A URL is no resource of the CSE's, and anyone may have notifications sent to itself.
    for (const target of targets.filter((each) => each !== context.originator && !/^$|^\w+:\/\//.test(each))) {
      const path = await cse.pathOf(parseAddress(target.replace(/\?.*/, '')), context);
      if (await this.allows('write', allBelow(path), context)) continue;
      throw new BridgeError('denied', `to notify ${quote(target)} needs the right to write all at and below it`, {
        name,
      });
    }
  }

  /** How an observer may follow some resources of a peer. A subscription is a trace on each, and has its content sent. */
  async observability({ path: asked, depth }: PathQuery, context: Context): Promise<Observability> {
    const mount = this.mounts.mountOf(asked);
    if (this.rulesAt(asked, context).allowsAll('read', mount.name)) return 'subscribe';
    const path = mount.kind === 'cse' ? await this.names.structured(mount, asked, context) : asked;
    const rules = this.rulesAt(asked, context);
    if (path === undefined || !rules.allowsAny('read', path)) return 'none';
    return depth === 0 || rules.allowsAll('read', path) ? 'subscribe' : 'poll';
  }

  private async allowsContent([action, name]: Right, context: Context): Promise<boolean> {
    if (!(await this.grants([action, name], context))) return false;
    return !(await this.exceptionsFor(action, name, context).coverHistory(resourceOf(name), CONTENT));
  }

  private async allowsInCse(cse: CseMount, action: Action, name: string, context: Context): Promise<boolean> {
    const path = await this.names.structured(cse, resourceOf(name), context);
    if (path === undefined) {
      // What cannot be placed may be anywhere in the CSE, and may be a subscription.
      const everywhere = allBelow(cse.name);
      return (await this.grants(['read', everywhere], context)) && this.grants([action, everywhere], context);
    }
    const attribute = attributeOf(name);
    const effects = action === 'write' ? sideEffectsOf(path, attribute, this.rulesAt(path, context)) : [];
    const rights: Right[] = [[action, `${path}/${attribute}`], ...effects];
    for (const right of rights) if (!(await this.grants(right, context))) return false;

    for (const [each, own] of rights) {
      if (await this.exceptionsFor(each, own, context).coverHistory(resourceOf(own), attributeOf(own))) return false;
    }
    return !(await this.exceptionsFor(action, path, context).coverAlias(cse, path));
  }

  private exceptionsFor(action: Action, path: string, context: Context): Exceptions {
    const rules = this.rulesAt(path, context);
    const below = (at: string): string[] => (rules.allows(action, at) ? rules.exceptionsBelow(action, at) : []);
    return new Exceptions(this.mounts, below, context);
  }

  /** Takes the name as it stands. The rules and the hook must both agree. */
  private grants([action, name]: Right, context: Context): boolean | Promise<boolean> {
    const rules = this.rulesAt(name, context);
    const isAllowed = name.endsWith('/') ? rules.allowsAll(action, resourceOf(name)) : rules.allows(action, name);
    return isAllowed && (this.parts.hook ? this.parts.hook(action, name, context) : true);
  }

  /** A hook has to be asked about each Record. */
  private allowsAll(action: Action, path: string, context: Context): boolean {
    return !this.parts.hook && this.rulesAt(path, context).allowsAll(action, path);
  }

  /** The caller's rules for a path. Where the default CSE is mounted by its ID, those for its CSEBase's name hold too. */
  private rulesAt(path: string, { principal }: Context): Rules {
    const { rules } = this.parts;
    if (!rules) return EVERYTHING;
    const own = (principal === undefined ? undefined : rules.get(principal)) ?? NOTHING;
    const mount = this.mounts.mountOf(path);
    return mount.kind === 'cse' && mount.isDefault ? own.renamed(escapeSegment(mount.identity.rn), mount.name) : own;
  }
}
