import type { LimitOptions } from '../../base/limits.js';
import type { ValueMap } from '../../base/value.js';
import type { Overwrite, Overwrites, Values } from '../../transactions/remote-tree.js';
import type { MountContext } from '../mount.js';
import { pathOfTo } from './cse-address.js';
import { CseReader } from './cse-reader.js';
import type { Cse } from './cse.js';
import { agreeAsSets, valueIn } from './shown-value.js';
import type { CseStep } from './steps.js';
import type { Subject } from './subjects.js';

/** The UPDATEs among a CSE's steps. */
export class CseOverwrites implements Overwrites<CseStep> {
  constructor(
    private readonly cse: Cse,
    private readonly options: LimitOptions,
  ) {}

  of(step: CseStep): Overwrite | undefined {
    if (step.kind !== 'update') return undefined;
    const { ri, to, before, after } = step;
    return { identities: [ri ?? to, to], before, after };
  }

  with(step: CseStep, values: Pick<Overwrite, 'before' | 'after'>): CseStep {
    return { ...step, ...(values as Record<string, ValueMap>) };
  }

  agree(shown: Values, wanted: Values, attribute: string): boolean {
    return agreeAsSets(shown as ValueMap, wanted as ValueMap, attribute);
  }

  async read(step: CseStep, attributes: readonly string[], caller: MountContext): Promise<Values> {
    // The watch goes on when the caller's request has expired.
    const context: MountContext = {
      ...caller,
      originator: step.originator ?? caller.originator,
      envelope: caller.envelope?.lasting(),
    };
    const reader = CseReader.fresh(this.cse, context, this.options);
    const resource = await reader.readAtLeast(pathOfTo(step.to, this.cse), attributes);
    return resource ? valuesIn([{ to: step.to, resource }], step, attributes) : {};
  }
}

/** What some readings show of the resource of a step. One that has since taken its address is another. */
export function valuesIn(
  readings: readonly Pick<Subject, 'to' | 'resource'>[],
  step: CseStep,
  attributes: readonly string[],
): Values {
  const shown = readings.find(
    ({
      to,
      resource: {
        attributes: { ri },
      },
    }) => (ri === undefined || step.ri === undefined ? to === step.to : ri === step.ri),
  )?.resource.attributes;
  if (!shown) return {};
  // Without its ID, a resource has only the attributes that were asked for and granted.
  const known = attributes.filter((attribute) => shown.ri !== undefined || Object.hasOwn(shown, attribute));
  return Object.fromEntries(known.map((attribute) => [attribute, valueIn(shown, attribute)]));
}
