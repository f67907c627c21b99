import type { LimitOptions } from '../base/limits.js';
import type { AccessHook, Action } from '../engine/access.js';
import type { Context } from '../engine/tree.js';
import { attributeOf, escapeSegment, joinName, resourceOf } from '../senml/name.js';
import type { CseMount, Mounts } from '../trees/mount.js';
import { CseNames } from './cse-names.js';
import { Rules } from './rules.js';

/** A subscription sends what changes in its parent to wherever these say. */
const NOTIFICATION_TARGETS = ['nu', 'su', 'nfu'];
/** When this time comes, the CSE deletes a resource and all below it. */
const EXPIRATION_TIME = 'et';

const EVERYTHING = new Rules({ '/': 'read-write' });
const NOTHING = new Rules({});

export interface PolicyParts extends LimitOptions {
  /** By principal. Without them, only the hook restricts. */
  readonly rules?: ReadonlyMap<string, Rules>;
  /** That of the application that embeds the bridge. */
  readonly hook?: AccessHook;
}

/** An action on one Record or, for a name that ends in `/`, on all at and below a path. */
type Right = readonly [action: Action, name: string];

/** Who may touch which Record, under whichever address. A name that ends in `/` stands for all at and below its path. */
export class Policy {
  private readonly names: CseNames;

  constructor(
    private readonly mounts: Mounts,
    private readonly parts: PolicyParts,
  ) {
    this.names = new CseNames(mounts, parts);
  }

  /** Undefined if everything is allowed. */
  get hook(): AccessHook | undefined {
    if (!this.parts.rules && !this.parts.hook) return undefined;
    return (action, name, context) => this.allows(action, name, context);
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
    const cse = this.mounts.mountOf(resourceOf(name));
    if (cse.kind !== 'cse') return this.grants([action, name], context);
    // Most callers can be judged without asking the CSE where the address leads.
    if (this.allowsAll('read', cse.name, context) && this.allowsAll(action, cse.name, context)) return true;
    if (!this.rulesAt(cse.name, context).allowsAny(action, cse.name)) return false;
    return this.allowsInCse(cse, action, name, context);
  }

  private async allowsInCse(cse: CseMount, action: Action, name: string, context: Context): Promise<boolean> {
    const path = await this.names.structured(cse, resourceOf(name), context);
    if (path === undefined) {
      // What cannot be placed may be anywhere in the CSE, and may be a subscription.
      const everywhere = allBelow(cse.name);
      return (await this.grants(['read', everywhere], context)) && this.grants([action, everywhere], context);
    }
    const attribute = attributeOf(name);
    for (const right of rightsFor(action, path, attribute)) if (!(await this.grants(right, context))) return false;

    const rules = this.rulesAt(path, context);
    const exceptionsBelow = (at: string): string[] =>
      rules.allows(action, at) ? rules.exceptionsBelow(action, at) : [];
    return !(await this.names.mayReachException(path, attribute, exceptionsBelow, context));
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

/** All that an action on an attribute in the CSE needs: to write some of them is to reach other resources. */
function rightsFor(action: Action, path: string, attribute: string): Right[] {
  const own: Right = [action, joinName(path, attribute)];
  if (action === 'read') return [own];
  if (NOTIFICATION_TARGETS.includes(attribute)) return [own, ['read', allBelow(resourceOf(path))]];
  if (attribute === EXPIRATION_TIME) return [own, ['write', allBelow(path)]];
  return [own];
}

function allBelow(path: string): string {
  return `${path}/`;
}
