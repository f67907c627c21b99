import { concat, groupBy } from '../../base/collections.js';
import { BridgeError } from '../../base/error.js';
import { sameValue } from '../../base/value.js';
import { each, filtered, grouped, mapped, type Work } from '../../base/work.js';
import { isPathQuery, subjectOf, type Change, type Query } from '../../engine/tree.js';
import { attributeOf, joinName, resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { AttributeRules } from '../../translators/onem2m/attribute-rules.js';
import { rootOfRecords, tyOfRecords } from '../../translators/onem2m/resource.js';
import { formatTimestamp, parseTimestamp } from '../../translators/onem2m/timestamp.js';
import { addressRecords } from './address-index.js';

const MICROSECOND = 1e-6;
const BOOKKEEPING = ['ty', 'lt', 'st'];

/** What `enforceOneM2m` must see, beyond what a patch itself asks for. */
export function* oneM2mQueries(queries: readonly Query[]): Work<Query[]> {
  const paths = new Set<string>();
  const needed: Query[] = [];
  yield* each(queries, (query) => {
    const path = isPathQuery(query) ? query.path : resourceOf(query.n);
    if (!paths.has(path)) for (const attribute of BOOKKEEPING) needed.push({ n: joinName(path, attribute) });
    paths.add(path);
    if (isPathQuery(query)) return;
    // A `ty` brings all of a resource under the table. A unit must not make a second value of one attribute.
    if (attributeOf(query.n) === 'ty') needed.push({ path, depth: 0 });
    else if (query.u !== undefined && query.t === undefined) needed.push({ n: query.n });
  });
  return needed;
}

/** Holds changes to each resource that has a `ty` to the attribute table, and adds what a CSE would change with them. */
export function* enforceOneM2m(asked: readonly Change[], current: readonly ResolvedRecord[]): Work<Change[]> {
  const stored = yield* grouped(current, ({ n }) => resourceOf(n));
  const rules = new Map<string, AttributeRules | undefined>();
  yield* each(yield* grouped(asked, pathOf), ([path, own]) => {
    const before = stored.get(path) ?? [];
    rules.set(path, rulesOf(before) ?? rulesOf(applied(own, before)));
  });
  // A patch that changes nothing leaves `lt` and `st` alone, which keeps it idempotent (RFC 8790, section 3.2).
  const changes = yield* filtered(
    yield* mapped(asked, (change) => normalized(change, rules.get(pathOf(change)))),
    ({ before, after }) => !sameValue(before, after),
  );

  const consequences = yield* mapped(yield* grouped(changes, pathOf), ([path, own]) => {
    const [before = [], ownRules] = [stored.get(path), rules.get(path)];
    if (!ownRules) return [];
    const after = applied(own, before);
    checkSingleValues(after);
    return tyOfRecords(before) === undefined
      ? onCreation(path, after, ownRules)
      : onUpdate(path, own, before, ownRules);
  });
  return changes.concat(concat(consequences));
}

function onCreation(path: string, records: readonly ResolvedRecord[], rules: AttributeRules): Change[] {
  for (const record of records) {
    rules.checkAddition(record.n);
    rules.checkValue(record);
  }
  return addressRecords(path, records).map((after) => ({ after }));
}

function onUpdate(
  path: string,
  changes: readonly Change[],
  before: readonly ResolvedRecord[],
  rules: AttributeRules,
): Change[] {
  for (const change of changes) {
    if (!change.before) rules.checkAddition(change.after.n);
    rules.checkUpdate(subjectOf(change).n);
  }
  const [lt, st] = ['lt', 'st'].map((attribute) => before.find(({ n }) => attributeOf(n) === attribute));
  const modified = Math.max(Date.now() / 1000, (parseTimestamp(lt?.vs ?? '') ?? 0) + MICROSECOND);
  const stamp = { before: lt, after: { n: joinName(path, 'lt'), vs: formatTimestamp(modified) } };
  const tag = { before: st, after: { n: joinName(path, 'st'), v: Number(st?.v ?? 0) + 1 } };
  return (st ?? rules.defines('st')) ? [stamp, tag] : [stamp];
}

function rulesOf(records: readonly ResolvedRecord[]): AttributeRules | undefined {
  const ty = tyOfRecords(records);
  return ty === undefined ? undefined : new AttributeRules(ty, rootOfRecords(records));
}

function pathOf(change: Change): string {
  return resourceOf(subjectOf(change).n);
}

function normalized(change: Change, rules: AttributeRules | undefined): Change {
  return rules && change.after ? { ...change, after: rules.checkValue(change.after) } : change;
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
