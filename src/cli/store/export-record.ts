import { BridgeError } from '../../base/error.js';
import { entriesOf, isBytes, isMap, setEntry, someLeaf, type Value, type ValueMap } from '../../base/value.js';
import { isPrivate } from '../../engine/tree.js';
import { encodeCbor } from '../../formats/cbor.js';
import { toBase64url } from '../../senml/base64.js';
import { isWithin } from '../../senml/name.js';
import { FIELDS, type ResolvedRecord } from '../../senml/record.js';
import { FIRST_ABSOLUTE_TIME } from '../../senml/time.js';
import { recordToValue } from '../../senml/value.js';
import { JOURNAL } from '../../transactions/journal.js';
import { ADDRESS_INDEX } from '../../trees/local/address-index.js';
import { RESOURCES as OCF_LISTINGS } from '../../trees/local/ocf-directory.js';

// A store holds a few things that one SenML JSON pack cannot. Such a Record is exported as nearly as can be, with an
// extension field that gives the fields concerned as they were: a CBOR map, in base64url.

const EXACT = 'bridge.exact';
const NUMERIC_FIELDS = ['v', 's', 't', 'bver'];

/** What was stored was within the limits of its day. The nesting is the most that can be configured. */
export const ANY_STORED = { limits: { records: Infinity, nameBytes: Infinity, nesting: 512 } };

/** An import builds the indexes anew. A journal, run later, would undo patches that have succeeded since. */
export function isExported(name: string): boolean {
  return ![ADDRESS_INDEX, OCF_LISTINGS, JOURNAL].some((path) => isWithin(name, path));
}

export function toExported(record: ResolvedRecord): ValueMap {
  const shown: ValueMap = {};
  const exact: ValueMap = {};
  for (const [field, value] of entriesOf(record)) {
    const isHidden = isMisread(field, record);
    if (!isHidden) setEntry(shown, field, value);
    if (isHidden || someLeaf(value, changesInJson)) setEntry(exact, field, value);
  }
  if (isPrivate(record.n)) [shown.n, exact.n] = [record.n.slice(1), record.n];
  return Object.keys(exact).length > 0 ? { ...shown, [EXACT]: toBase64url(encodeCbor(exact)) } : shown;
}

/** The reverse, for a Record that has been checked and resolved. */
export function fromExported(record: ResolvedRecord): ResolvedRecord {
  if (record[EXACT] === undefined) return record;
  const { [EXACT]: encoded, ...shown } = record;
  const exact = typeof encoded === 'string' && recordToValue({ vd: encoded, ct: 'application/cbor' }, ANY_STORED);
  if (isMap(exact) && entriesOf(exact).every(([field, value]) => mayRestore(field, value, shown))) {
    return { ...shown, ...exact };
  }
  throw new BridgeError('invalid', 'is not as export wrote it', { name: record.n, field: EXACT });
}

/** Whether a reader of the pack would take a field for something else than it is in the store. */
function isMisread(field: string, { t = Infinity, v, vs, vb, vd, s }: ResolvedRecord): boolean {
  // A pack has one version, and a small time is relative. Outside the lwm2m dialect, `vlo` is anyone's extension.
  if (field === 't') return t < FIRST_ABSOLUTE_TIME;
  if (field === 'vlo') return (v ?? vs ?? vb ?? vd ?? s) !== undefined;
  return field === 'bver' || field === EXACT;
}

/** Bytes come back as text, and a large double as the 64-bit integer that its shortest digits spell. */
function changesInJson(leaf: Value | undefined): boolean {
  return isBytes(leaf) || (typeof leaf === 'number' && Math.abs(leaf) > Number.MAX_SAFE_INTEGER);
}

function mayRestore(field: string, value: Value, shown: ResolvedRecord): boolean {
  if (field === 'n') return value === `.${shown.n}` && isExported(value);
  if (field === 'v' && shown.v === undefined) return false;
  return NUMERIC_FIELDS.includes(field) ? Number.isFinite(value) : !FIELDS.has(field);
}
