import type { AccessHook, Action } from '../engine/access.js';
import type { Context } from '../engine/tree.js';
import { attributeOf, isWithin, joinName, resourceOf } from '../senml/name.js';
import type { CseNames } from './cse-names.js';
import { Rules } from './rules.js';

/** A subscription sends what changes in its parent to wherever these say. */
const NOTIFICATION_TARGETS = ['nu', 'su', 'nfu'];
/** When this time comes, the CSE deletes a resource and all below it. */
const EXPIRATION_TIME = 'et';

const EVERYTHING = new Rules({ '/': 'read-write' });
const NOTHING = new Rules({});

export interface PolicyParts {
  /** By principal. Without them, only the hook restricts. */
  readonly rules?: ReadonlyMap<string, Rules>;
  /** That of the application that embeds the bridge. */
  readonly hook?: AccessHook;
  readonly cse?: CseNames;
}

/** An action on one Record or, for a name that ends in `/`, on all at and below a path. */
type Right = readonly [action: Action, name: string];

/** Who may touch which Record, under whichever address. A name that ends in `/` stands for all at and below its path. */
export class Policy {
  constructor(private readonly parts: PolicyParts) {}

  /** Undefined if everything is allowed. */
  get hook(): AccessHook | undefined {
    if (!this.parts.rules && !this.parts.hook) return undefined;
    return (action, name, context) => this.allows(action, name, context);
  }

  /** Whether a caller may do anything at all on the CSE, so that its requests need not even be read. */
  isUnrestricted(context: Context): boolean {
    return this.allowsWholeCse('read', context) && this.allowsWholeCse('write', context);
  }

  /** Whether a path lies on the way to something that the caller's own rules let it read. */
  leadsToRule(path: string, context: Context): boolean {
    const rules = this.rulesOf(context);
    return !rules.allows('read', path) && rules.allowsAny('read', path);
  }

  allows(action: Action, name: string, context: Context): boolean | Promise<boolean> {
    const { cse } = this.parts;
    if (!cse || !isWithin(resourceOf(name), cse.root)) return this.grants([action, name], context);
    // Most callers can be judged without asking the CSE where the address leads.
    if (this.allowsWholeCse('read', context) && this.allowsWholeCse(action, context)) return true;
    if (!this.rulesOf(context).allowsAny(action, cse.root)) return false;
    return this.allowsInCse(cse, action, name, context);
  }

  private async allowsInCse(cse: CseNames, action: Action, name: string, context: Context): Promise<boolean> {
    const path = await cse.structured(resourceOf(name), context);
    if (path === undefined) {
      // What cannot be placed may be anywhere in the CSE, and may be a subscription.
      const everywhere = allBelow(cse.root);
      return (await this.grants(['read', everywhere], context)) && this.grants([action, everywhere], context);
    }
    const attribute = attributeOf(name);
    for (const right of rightsFor(action, path, attribute)) if (!(await this.grants(right, context))) return false;

    const rules = this.rulesOf(context);
    const exceptionsBelow = (at: string): string[] =>
      rules.allows(action, at) ? rules.exceptionsBelow(action, at) : [];
    return !(await cse.mayReachException(path, attribute, exceptionsBelow, context));
  }

  /** Takes the name as it stands. The rules and the hook must both agree. */
  private grants([action, name]: Right, context: Context): boolean | Promise<boolean> {
    const rules = this.rulesOf(context);
    const isAllowed = name.endsWith('/') ? rules.allowsAll(action, resourceOf(name)) : rules.allows(action, name);
    return isAllowed && (this.parts.hook ? this.parts.hook(action, name, context) : true);
  }

  /** A hook has to be asked about each Record. */
  private allowsWholeCse(action: Action, context: Context): boolean {
    const { hook, cse } = this.parts;
    return !hook && (!cse || this.rulesOf(context).allowsAll(action, cse.root));
  }

  private rulesOf({ principal }: Context): Rules {
    const { rules } = this.parts;
    if (!rules) return EVERYTHING;
    return (principal === undefined ? undefined : rules.get(principal)) ?? NOTHING;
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
