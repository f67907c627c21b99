import { BridgeError } from '../../base/error.js';
import { describeType, entriesOf, sameValue, type Value, type ValueMap } from '../../base/value.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { shapeOf, STRUCTURE, type Shape } from '../../translators/ocf/interfaces.js';
import { hasFractionForInteger } from '../../translators/ocf/numbers.js';
import { nameOfProperty, recordsToRep, repToRecords } from '../../translators/ocf/representation.js';

/** A resource as OCF sees it. */
export interface View {
  readonly path: string;
  /** Whatever the caller may read: a Resource is no less read-only for a caller who cannot see its `if`. */
  readonly shape: Shape;
  /** Those that the caller may read. Absent if that is none. */
  readonly properties?: ValueMap;
  /** An example of its number types. */
  readonly numbers?: TypedMap;
  /** The Patch Records for an UPDATE. It throws to refuse. */
  patchFor(rep: ValueMap): ResolvedRecord[];
}

/** The one place where Records become a View and an UPDATE becomes Records. Each Record is a Property. */
export function viewOf(path: string, records: ResolvedRecord[], readable?: ResolvedRecord[], numbers?: TypedMap): View {
  const stored = recordsToRep(path, records);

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
    properties: readable === records ? stored : readable && recordsToRep(path, readable),
    numbers,
    patchFor(rep) {
      const entries = entriesOf(rep);
      const [fault] = entries.flatMap(([property, value]) => faultOf(property, value) ?? []);
      if (fault) throw fault;
      const units = new Map(records.map(({ n, u }) => [n, u]));
      const values = Object.fromEntries(entries.filter(([property]) => !STRUCTURE.includes(property)));
      return repToRecords(path, values).map((record) => ({ ...record, u: units.get(record.n) }));
    },
  };
}
