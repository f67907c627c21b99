import type { AccessHook, Action } from '../../engine/access.js';
import type { Context } from '../../engine/tree.js';
import { attributeOf, isWithin, joinName, resourceOf } from '../../senml/name.js';
import type { CseNames } from './cse-names.js';
import type { Rules } from './rules.js';

/** A subscription sends what changes in its parent to wherever these say. */
const NOTIFICATION_TARGETS = ['nu', 'su', 'nfu'];

export interface PolicyParts {
  /** By principal. Without them, only the hook restricts. */
  readonly rules?: ReadonlyMap<string, Rules>;
  /** That of the application that embeds the bridge. */
  readonly hook?: AccessHook;
  readonly cse?: CseNames;
}

/** Who may touch which Record, under whichever address. A name that ends in `/` stands for all at and below its path. */
export class Policy {
  constructor(private readonly parts: PolicyParts) {}

  /** Undefined if everything is allowed. */
  get hook(): AccessHook | undefined {
    return (this.parts.rules ?? this.parts.hook) && ((action, name, context) => this.allows(action, name, context));
  }

  /** Whether a caller may do anything at all on the CSE, so that its requests need not even be read. */
  isUnrestricted(context: Context): boolean {
    const { rules, hook, cse } = this.parts;
    if (hook) return false;
    const own = this.rulesOf(context);
    return !rules || !cse || (own !== undefined && own.allowsAll('read', cse.root) && own.allowsAll('write', cse.root));
  }

  /** Whether a path lies on the way to something that the caller's own rules let it read. */
  leadsToRule(path: string, context: Context): boolean {
    const rules = this.rulesOf(context);
    return rules !== undefined && !rules.allows('read', path) && rules.allowsAny('read', path);
  }

  allows(action: Action, name: string, context: Context): boolean | Promise<boolean> {
    const { cse } = this.parts;
    if (!cse || !isWithin(resourceOf(name), cse.root) || this.isUnrestricted(context))
      return this.judge(action, name, context);
    if (this.parts.rules && !this.rulesOf(context)?.allowsAny(action, cse.root)) return false;
    return this.allowsInCse(cse, action, name, context);
  }

  private async allowsInCse(cse: CseNames, action: Action, name: string, context: Context): Promise<boolean> {
    const rules = this.rulesOf(context);
    const attribute = attributeOf(name);
    if (action === 'read' && !this.parts.hook && rules?.allowsAll(action, cse.root)) return true;
    const path = await cse.structured(resourceOf(name), context);
    // What cannot be placed may be anywhere in the CSE.
    if (path === undefined)
      return (await this.judge('read', `${cse.root}/`, context)) && this.judge(action, `${cse.root}/`, context);

    if (!(await this.judge(action, joinName(path, attribute), context))) return false;
    if (
      action === 'write' &&
      NOTIFICATION_TARGETS.includes(attribute) &&
      !(await this.judge('read', `${resourceOf(path)}/`, context))
    )
      return false;
    return (
      !rules ||
      !(await cse.mayReachException(
        path,
        attribute,
        (at) => (rules.allows(action, at) ? rules.exceptionsBelow(action, at) : []),
        context,
      ))
    );
  }

  private judge(action: Action, name: string, context: Context): boolean | Promise<boolean> {
    const { rules, hook } = this.parts;
    const own = this.rulesOf(context);
    const isGranted = name.endsWith('/') ? own?.allowsAll(action, resourceOf(name)) : own?.allows(action, name);
    if (rules && !isGranted) return false;
    return hook ? hook(action, name, context) : true;
  }

  private rulesOf({ principal }: Context): Rules | undefined {
    return principal === undefined ? undefined : this.parts.rules?.get(principal);
  }
}
