import type { Action } from '../engine/access.js';
import { joinName, resourceOf } from '../senml/name.js';
import { CONTENT } from '../translators/onem2m/history.js';
import type { Rules } from './rules.js';

/** An action on one Record or, for a name that ends in `/`, on all at and below a path. */
export type Right = readonly [action: Action, name: string];

/** A subscription sends what changes in its parent to wherever these say. */
export const NOTIFICATION_TARGETS = ['nu', 'su', 'nfu'];

/** The attributes of a CSE's resource that act on other resources, with the rights that writing them needs besides. */
const SIDE_EFFECTS: readonly (readonly [
  attributes: readonly string[],
  rights: (path: string, rules: Rules) => Right[],
])[] = [
  // These decide where notifications go, and what they hold.
  [[...NOTIFICATION_TARGETS, 'gpi', 'enc', 'nct'], (path) => [['read', allBelow(resourceOf(path))]]],
  // An announcement copies attributes to another CSE.
  [['at', 'aa'], (path) => [['read', allBelow(path)]]],
  // All below a resource expires with it.
  [['et'], (path) => [['write', allBelow(path)]]],
  // A limit evicts instances, and `disableRetrieval` deletes them.
  [['mni', 'mbs', 'mia', 'disr'], (path) => [['write', joinName(path, CONTENT)]]],
  // Children that have no policy of their own follow their parent's.
  [['acpi', 'daci', 'cstn'], controlOf],
  [['pv', 'pvs'], rightsOverPolicy],
];

export function hasSideEffects(attribute: string): boolean {
  return SIDE_EFFECTS.some(([attributes]) => attributes.includes(attribute));
}

/** What it takes to write an attribute in a CSE, beyond the right to that attribute. */
export function sideEffectsOf(path: string, attribute: string, rules: Rules): Right[] {
  return SIDE_EFFECTS.find(([attributes]) => attributes.includes(attribute))?.[1](path, rules) ?? [];
}

/**
 * What it takes to change or delete an <accessControlPolicy>. No CSE tells which resources one governs, so that is
 * taken to be all that the caller's rule for it covers.
 */
export function rightsOverPolicy(path: string, rules: Rules): Right[] {
  let scope = path;
  while (resourceOf(scope) !== '' && rules.allows('write', resourceOf(scope))) scope = resourceOf(scope);
  return controlOf(scope);
}

export function allBelow(path: string): string {
  return `${path}/`;
}

function controlOf(path: string): Right[] {
  return [
    ['read', allBelow(path)],
    ['write', allBelow(path)],
  ];
}
