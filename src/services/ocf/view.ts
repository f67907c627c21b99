import { BridgeError, quote } from '../../base/error.js';
import { describeType, entriesOf, sameValue, type Value, type ValueMap } from '../../base/value.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { attributesOf } from '../../senml/value.js';
import { withBytes } from '../../translators/ocf/bytes.js';
import {
  isImplemented,
  isOcfResource,
  shapeOf,
  STRUCTURE,
  type Shape,
  type Traits,
} from '../../translators/ocf/interfaces.js';
import type { ModuleClasses } from '../../translators/ocf/module-classes.js';
import { hasFractionForInteger } from '../../translators/ocf/numbers.js';
import { hrefOfPath, nameOfProperty, repToRecords } from '../../translators/ocf/representation.js';
import { oneM2mView } from './onem2m-view.js';

/** A resource as OCF sees it. */
export interface View extends Traits {
  readonly path: string;
  /** Whatever the caller may read: a Resource is no less read-only for a caller who cannot see its `if`. */
  readonly shape: Shape;
  /** Those that the caller may read. Absent if that is none. */
  readonly properties?: ValueMap;
  /** The attributes of a oneM2M group, whose members take the place of its Links. */
  readonly group?: ValueMap;
  readonly isOnDevice?: boolean;
  /** Whether it has a Property, whatever the caller may read. */
  has?(property: string): boolean;
  /** The Patch Records for an UPDATE. It throws to refuse. */
  patchFor(rep: ValueMap): ResolvedRecord[];
}

/** What a View is made of. */
export interface Source extends Traits {
  readonly path: string;
  readonly records: readonly ResolvedRecord[];
  /** Those of them that the caller may read. */
  readonly readable: readonly ResolvedRecord[];
  readonly isInCse: boolean;
  readonly isOnDevice: boolean;
  /** The content of a container's latest instance, if the caller may read it. */
  readonly latest?: Value;
}

/** The one place where Records become a View and an UPDATE becomes Records. */
export function viewOf(source: Source, classes: ModuleClasses): View {
  const stored = attributesOf(source.records);
  const isOneM2m = Number.isInteger(stored.ty) && (source.isInCse || !(source.isOnDevice || isOcfResource(stored)));
  return isOneM2m ? oneM2mView(source, stored, classes) : plainView(source, stored);
}

/** Refuses an interface that a Resource of the bridge's own lists, but that nothing here would carry out. */
export function checkImplemented({ path, isOnDevice }: View, name: string): void {
  if (isOnDevice || isImplemented(name)) return;
  throw new BridgeError(
    'not-implemented',
    `the bridge does not implement ${quote(name)} for ${quote(hrefOfPath(path))}`,
  );
}

/** Each Record is a Property. */
function plainView({ path, records, readable, numbers, baselineOnly, isOnDevice }: Source, stored: ValueMap): View {
  function faultOf(property: string, value: Value): BridgeError | undefined {
    const before = Object.hasOwn(stored, property) ? stored[property] : undefined;
    const place = { name: nameOfProperty(path, property) };
    if (property === 'links')
      return new BridgeError('not-allowed', 'an UPDATE cannot add, change or remove Links', place);
    // A client may send back what it retrieved.
    if (STRUCTURE.includes(property) && !sameValue(before, value))
      return new BridgeError('not-allowed', 'is read-only', place);
    if (before !== undefined && before !== null && describeType(before) !== describeType(value))
      return new BridgeError('malformed', `must be ${describeType(before)}, not ${describeType(value)}`, place);
    if (hasFractionForInteger({ [property]: value }, numbers))
      return new BridgeError('malformed', 'holds integers, and takes no fraction', place);
    return undefined;
  }

  return {
    path,
    shape: shapeOf(stored),
    properties: readable === records ? stored : readable.length > 0 ? attributesOf(readable) : undefined,
    baselineOnly,
    numbers,
    isOnDevice,
    has: (property) => Object.hasOwn(stored, property),
    patchFor(rep) {
      const entries = entriesOf(withBytes(rep, stored));
      const [fault] = entries.flatMap(([property, value]) => faultOf(property, value) ?? []);
      if (fault) throw fault;
      const units = new Map(records.map(({ n, u }) => [n, u]));
      const values = Object.fromEntries(entries.filter(([property]) => !STRUCTURE.includes(property)));
      return repToRecords(path, values).map((record) => ({ ...record, u: units.get(record.n) }));
    },
  };
}
