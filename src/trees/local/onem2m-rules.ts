import { groupBy } from '../../base/collections.js';
import { BridgeError } from '../../base/error.js';
import { sameValue } from '../../base/value.js';
import { isPathQuery, resourcesOf, subjectOf, type Change, type Query } from '../../engine/tree.js';
import { attributeOf, joinName, resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { AttributeRules } from '../../translators/onem2m/attribute-rules.js';
import { rootOfRecords, tyOfRecords } from '../../translators/onem2m/resource.js';
import { formatTimestamp, parseTimestamp } from '../../translators/onem2m/timestamp.js';
import { addressRecords } from './address-index.js';

/** What `enforceOneM2m` must see, beyond what a patch itself asks for. */
export function oneM2mQueries(queries: readonly Query[]): Query[] {
  const bookkeeping = resourcesOf(queries).flatMap(({ path }) =>
    ['ty', 'lt', 'st'].map((each) => ({ n: joinName(path, each) })),
  );
  const related = queries.flatMap((query): Query[] => {
    if (isPathQuery(query)) return [];
    // A `ty` brings all of a resource under the table. A unit must not make a second value of one attribute.
    if (attributeOf(query.n) === 'ty') return [{ path: resourceOf(query.n), depth: 0 }];
    return query.u !== undefined && query.t === undefined ? [{ n: query.n }] : [];
  });
  return [...bookkeeping, ...related];
}

/** Holds changes to each resource that has a `ty` to the attribute table, and adds what a CSE would change with them. */
export function enforceOneM2m(changes: readonly Change[], current: readonly ResolvedRecord[]): Change[] {
  const stored = groupBy(current, ({ n }) => resourceOf(n));
  return [...groupBy(changes, (change) => resourceOf(subjectOf(change).n))].flatMap(([path, own]) => {
    const before = stored.get(path) ?? [];
    const ty = tyOfRecords(before);
    return ty === undefined
      ? onCreation(path, own, before)
      : onUpdate(path, own, before, new AttributeRules(ty, rootOfRecords(before)));
  });
}

function onCreation(path: string, changes: Change[], before: ResolvedRecord[]): Change[] {
  const given = applied(changes, before);
  const ty = tyOfRecords(given);
  if (ty === undefined) return changes;
  const rules = new AttributeRules(ty, rootOfRecords(given));
  for (const record of given) {
    rules.checkAddition(record.n);
    rules.checkValue(record);
  }
  checkSingleValues(given);
  return [
    ...changes.map((change) => normalized(change, rules)),
    ...addressRecords(path, given).map((after) => ({ after })),
  ];
}

function onUpdate(path: string, asked: Change[], before: ResolvedRecord[], rules: AttributeRules): Change[] {
  const changes = asked
    .map((change) => normalized(change, rules))
    .filter((change) => !sameValue(change.before, change.after));
  for (const change of changes) {
    if (!change.before) rules.checkAddition(change.after.n);
    rules.checkUpdate(subjectOf(change).n);
  }
  checkSingleValues(applied(changes, before));
  // A patch that changes nothing leaves `lt` and `st` alone, which keeps it idempotent (RFC 8790, section 3.2).
  if (changes.length === 0) return [];

  const [lt, st] = ['lt', 'st'].map((attribute) => before.find(({ n }) => attributeOf(n) === attribute));
  const modified = Math.max(Date.now() / 1000, (parseTimestamp(lt?.vs ?? '') ?? 0) + 1e-6);
  changes.push({ before: lt, after: { n: joinName(path, 'lt'), vs: formatTimestamp(modified) } });
  if (st ?? rules.defines('st'))
    changes.push({ before: st, after: { n: joinName(path, 'st'), v: Number(st?.v ?? 0) + 1 } });
  return changes;
}

function normalized(change: Change, rules: AttributeRules): Change {
  return change.after ? { ...change, after: rules.checkValue(change.after) } : change;
}

function applied(changes: readonly Change[], records: readonly ResolvedRecord[]): ResolvedRecord[] {
  const replaced = new Set(changes.map(({ before }) => before));
  return [...records.filter((record) => !replaced.has(record)), ...changes.flatMap(({ after }) => after ?? [])];
}

function checkSingleValues(records: readonly ResolvedRecord[]): void {
  for (const [name, same] of groupBy(records, ({ n }) => n)) {
    if (same.length > 1)
      throw new BridgeError('conflict', 'a oneM2M attribute has one value, whatever its unit', { name });
  }
}
