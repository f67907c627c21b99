import { randomUUID } from 'node:crypto';
import { groupBy } from '../../base/collections.js';
import { BridgeError, quote } from '../../base/error.js';
import type { LimitOptions } from '../../base/limits.js';
import { describeType, entriesOf, isBytes, isMap, sameValue, type Value } from '../../base/value.js';
import { subjectOf, type Change } from '../../engine/tree.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import { encodeCbor } from '../../formats/cbor.js';
import { attributeOf, resourceOf, unescapeSegment } from '../../senml/name.js';
import { recordToValue } from '../../senml/value.js';
import { STRUCTURE } from '../../translators/ocf/interfaces.js';
import { hasFractionForInteger, isModelledAsDouble, withNumberTypes } from '../../translators/ocf/numbers.js';
import { PHASE, type Step } from '../../transactions/remote-tree.js';
import { valueIn } from './comparison.js';
import type { Reading } from './device-reader.js';
import { LABELS } from './device-resource.js';
import { withUnits } from './units.js';

/** One UPDATE of one Resource. The representations are CBOR, as nothing else keeps their number types. */
export interface Update extends Step {
  id: string;
  path: string;
  after: Uint8Array;
  /** It lacks the write-only Properties. */
  before: Uint8Array;
}

interface Assignment {
  readonly name: string;
  readonly reading: Reading;
  readonly property: string;
  readonly value: Value;
}

const FIELDS_KEPT = ['n', 'v', 'vs', 'vb', 'vd', 'ct', 'bver'];

/** The UPDATEs that make some changes, given what was read of their Resources. */
export function planUpdates(changes: readonly Change[], readings: readonly Reading[], options: LimitOptions): Update[] {
  const byPath = new Map(readings.map((reading) => [reading.resource.path, reading]));
  const assignments = changes
    .filter((change) => !isOnlySentBack(change, byPath))
    .map((change) => assignmentOf(change, byPath, options));
  return [...groupBy(assignments, ({ reading }) => reading)].map(([reading, own]) => updateOf(reading, own));
}

/** A client may patch with all that it has read, which includes what no UPDATE can hold. */
function isOnlySentBack({ before, after }: Change, readings: ReadonlyMap<string, Reading>): boolean {
  if (!before || !sameValue(before, after)) return false;
  const isFixed = [...STRUCTURE, ...LABELS].includes(attributeOf(before.n));
  return isFixed || readings.get(resourceOf(before.n))?.resource.takesUpdates === false;
}

function updateOf({ resource, rep }: Reading, assignments: readonly Assignment[]): Update {
  const values = Object.fromEntries(assignments.map(({ property, value }) => [property, value]));
  const after = withUnits(withNumberTypes(values, rep), rep);
  // What would crash the device is not sent in an undo either.
  const restorable = entriesOf(rep).filter(
    ([property]) => Object.hasOwn(after, property) && !arrayFault(valueIn(rep, property)),
  );
  const before = Object.fromEntries(restorable);
  const lasting = assignments.filter(({ property, value }) => addsTo(valueIn(before, property), value));
  return {
    id: randomUUID(),
    phase: PHASE.update,
    // A refusal of the step names the first.
    names: [...new Set([...lasting, ...assignments])].map(({ name }) => name),
    isIrreversible: lasting.length > 0 || undefined,
    path: resource.path,
    after: encodeCbor(after),
    before: encodeCbor(before),
  };
}

/** Whether a value has a part with nothing to go back to. OCF cannot remove a Property, nor one within an object. */
function addsTo(before: Value | undefined, after: Value): boolean {
  if (!isMap(before) || !isMap(after)) return before === undefined;
  return entriesOf(after).some(([key, value]) => addsTo(Object.hasOwn(before, key) ? before[key] : undefined, value));
}

function assignmentOf(change: Change, readings: ReadonlyMap<string, Reading>, options: LimitOptions): Assignment {
  const { n: name } = subjectOf(change);
  const { before, after } = change;
  const reading = readings.get(resourceOf(name));
  const property = unescapeSegment(attributeOf(name));
  if (!reading) {
    const reason = `there is no resource ${quote(`/${resourceOf(name)}`)}, and a patch cannot create one on a device`;
    throw new BridgeError('not-found', reason, { name });
  }
  if (!after) throw new BridgeError('not-allowed', 'a property of an OCF device cannot be removed', { name });
  if (STRUCTURE.includes(property))
    throw new BridgeError('not-allowed', `the ${quote(property)} of a device's resource cannot be changed`, { name });

  const value = recordToValue(after, options);
  const kept = isBytes(value) ? FIELDS_KEPT.filter((field) => field !== 'ct') : FIELDS_KEPT;
  const field = entriesOf(after).find(([key]) => !kept.includes(key))?.[0];
  if (field) throw new BridgeError('invalid', 'an OCF device keeps only the value of a property', { name, field });
  const fault = arrayFault(value) ?? numberFault(property, value, reading.rep);
  if (fault) throw new BridgeError('invalid', fault, { name });
  if (!before && !reading.resource.hasWriteOnly) {
    const reason = 'the resource has no such property, and one that is added to a device could not be removed again';
    throw new BridgeError('not-allowed', reason, { name });
  }
  return { name, reading, property, value };
}

/** IoTivity-lite takes the type of an array from its first item, and can crash on others. */
export function arrayFault(value: Value | undefined): string | undefined {
  if (Array.isArray(value)) {
    if (value.some(Array.isArray)) return 'a list of lists is not sent to an OCF device, as it can crash one';
    const types = new Set(value.map(describeType));
    if (types.size > 1) return `a list for an OCF device must have items of one type, not ${[...types].join(' and ')}`;
  }
  const inner = Array.isArray(value) ? value : isMap(value) ? Object.values(value) : [];
  return inner.map(arrayFault).find((fault) => fault !== undefined);
}

function numberFault(property: string, value: Value, rep: TypedMap): string | undefined {
  // A device that writes the shortest CBOR shows a temperature of 20.0 as 20.
  if (isModelledAsDouble(property)) return undefined;
  return hasFractionForInteger({ [property]: value }, rep) ? 'must be an integer, as it is on the device' : undefined;
}
