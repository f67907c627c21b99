import { groupBy } from '../../base/collections.js';
import { BridgeError } from '../../base/error.js';
import { sameValue, setEntry, type Value, type ValueMap } from '../../base/value.js';
import { allInSlices } from '../../base/work.js';
import { subjectOf, type Change } from '../../engine/tree.js';
import { attributeOf, unescapeSegment } from '../../senml/name.js';
import { AttributeRules } from '../../translators/onem2m/attribute-rules.js';
import { CONTENT } from '../../translators/onem2m/history.js';
import { hasHistory } from '../../translators/onem2m/resource-type.js';
import { tyOf } from '../../translators/onem2m/resource.js';
import { PHASE } from '../../transactions/remote-tree.js';
import { planCreations, planRemoval, type InstancePlanning } from './instance-steps.js';
import { agree, valueIn } from './shown-value.js';
import { jsonValueOf, requestTo, type CseStep, type Update } from './step.js';
import type { Subject, Subjects } from './subjects.js';

export type { CseStep, Update };

/** A lower limit evicts instances, and other privileges may shut the undo out. */
const LIMITS = ['mni', 'mbs', 'mia'];
const PRIVILEGES = ['acpi', 'pv', 'pvs'];

/** Checks all of a patch's changes to a CSE, and returns the requests that make them. */
export async function planSteps(
  changes: readonly Change[],
  subjects: Subjects,
  planning: InstancePlanning,
): Promise<CseStep[]> {
  const located = await allInSlices(changes, async (change) => ({
    change,
    subject: await subjects.of(subjectOf(change).n),
  }));
  const plans = [...groupBy(located, ({ subject }) => subject.key).values()].map(async (group) => {
    const subject = group.find((each) => each.subject.isStructured)?.subject ?? group[0]?.subject;
    if (!subject) return [];
    const isContent = (change: Change): boolean =>
      hasHistory(tyOf(subject.resource)) && attributeOf(subjectOf(change).n) === CONTENT;
    const own = groupBy(
      group.map(({ change }) => change),
      isContent,
    );
    const update = planUpdate(own.get(false) ?? [], subject);
    const content = own.get(true) ?? [];
    const [added, removed] = [content.flatMap(({ after }) => after ?? []), content.filter(({ after }) => !after)];
    const creations = await planCreations(added, subject, update, planning);
    const removals = await Promise.all(
      removed.map((change) => planRemoval(subjectOf(change), subject, planning.histories)),
    );
    return [update ?? [], creations, removals].flat();
  });
  // Several histories may lack the same parent, which may be a history itself.
  const steps = groupBy((await Promise.all(plans)).flat(), (step) => (step.kind === 'container' ? step.path : step));
  return [...steps.values()].flatMap((same) => same.find(({ needs }) => needs) ?? same.slice(0, 1));
}

function planUpdate(changes: readonly Change[], subject: Subject): Update | undefined {
  const { root, attributes } = subject.resource;
  const rules = new AttributeRules(tyOf(subject.resource), root);
  const [asked, before, after]: [ValueMap, ValueMap, ValueMap] = [{}, {}, {}];
  const names = [];
  for (const change of changes) {
    const name = subjectOf(change).n;
    const attribute = unescapeSegment(attributeOf(name));
    if (change.before?.t !== undefined)
      throw new BridgeError('not-allowed', "a flexContainer's history cannot be changed", { name });
    // What was read may be sent back, whatever the table makes of it.
    const isAsRead = sameValue(change.before, change.after);
    const value = change.after ? jsonValueOf(isAsRead ? change.after : rules.checkValue(change.after)) : null;
    if (Object.hasOwn(asked, attribute)) {
      if (agree(asked, { [attribute]: value }, attribute)) continue;
      throw new BridgeError('conflict', 'the pack gives this attribute another value, by another address or unit', {
        name,
      });
    }
    setEntry<Value | undefined>(asked, attribute, value);
    if (agree(attributes, asked, attribute)) continue;

    if (!Object.hasOwn(attributes, attribute)) rules.checkAddition(name);
    rules.checkUpdate(name);
    // No CSE lets a resource go without one, and tinyIoT does not survive the request.
    if (attribute === 'et' && value === null)
      throw new BridgeError('invalid', 'the expiration time cannot be removed', { name });
    setEntry<Value | undefined>(before, attribute, valueIn(attributes, attribute));
    setEntry<Value | undefined>(after, attribute, value);
    names.push(name);
  }
  if (names.length === 0) return undefined;

  const isLowered = (limit: string): boolean => Number(after[limit] ?? Infinity) < Number(before[limit] ?? Infinity);
  const isFinal = LIMITS.some(isLowered) || PRIVILEGES.some((attribute) => attribute in after);
  const ri = typeof attributes.ri === 'string' ? attributes.ri : undefined;
  return {
    ...requestTo(subject, names, isFinal ? PHASE.delete : PHASE.update),
    kind: 'update',
    root,
    ri,
    before,
    after,
  };
}
