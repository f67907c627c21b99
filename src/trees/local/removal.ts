import { asBridgeError, BridgeError, isKind, quote } from '../../base/error.js';
import { divisible, filtered, grouped, inSlices, mapped, type Work } from '../../base/work.js';
import { distinctQueries } from '../../engine/match.js';
import { isInRange, type Expiry, type TimeRange } from '../../engine/range.js';
import { isPathQuery, type Change, type Query } from '../../engine/tree.js';
import { stringifyJson } from '../../formats/json.js';
import { bareName, isWithin, joinName, resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { TIME_TOLERANCE } from '../../senml/time.js';
import type { Store } from '../../stores/store.js';
import { hasHistory, isInstance } from '../../translators/onem2m/resource-type.js';
import { ADDRESS_INDEX, addressNames, pathInIndex } from './address-index.js';
import { enforceOcf, ocfQueries } from './ocf-rules.js';

/** What is too much for one transaction goes in batches of so many Records. */
const BATCH_RECORDS = 10_000;
const ALL_TIMED: Expiry = {};

/**
 * Removes what a DELETE asks for, and resolves to whether the path or the name was there. As much as one read may hold
 * goes in one transaction. More goes in batches, and a failure then says how far they got.
 */
export async function removeTarget(store: Store, path: string, range: TimeRange | undefined): Promise<boolean> {
  const typeAt = async (at: string): Promise<unknown> => (await store.select([{ n: joinName(at, 'ty') }], {}))[0]?.v;
  const [ty, parentTy] = [await typeAt(path), await typeAt(resourceOf(path))];
  const isName = (await store.batch({ n: path }, 1)).length > 0;
  const refusal = (reason: string): BridgeError => new BridgeError('not-allowed', `${quote(`/${path}`)} ${reason}`);
  if (isName && parentTy !== undefined && !range) throw refusal('is a oneM2M attribute, which only a PATCH removes');
  if (isInstance(ty) || (range && hasHistory(ty)))
    throw refusal('has a history of oneM2M instances, which goes only with its container');
  if (!isName && !(await store.has(path, {}))) return false;
  if (await removeAtOnce(store, path, range)) return true;

  let removed = 0;
  const removeAll = async (expiry?: Expiry): Promise<void> => {
    for await (const count of removeInBatches(store, path, expiry)) removed += count;
  };
  try {
    // The histories go first, which mostly leaves few enough Records for the resources to go whole.
    await removeAll(range ?? ALL_TIMED);
    while (!range && !(await removeAtOnce(store, path, range))) await removeAll();
  } catch (error) {
    throw unfinished(asBridgeError(error), path, range, removed);
  }
  return true;
}

/**
 * Removes the Records at and below a path and those of that name, or only the expired ones, and yields how many went in
 * each transaction. Replicas may do it at once.
 */
export async function* removeInBatches(store: Store, path: string, expiry?: Expiry): AsyncGenerator<number> {
  for (const query of queriesAt(path)) {
    for (let size = BATCH_RECORDS; size === BATCH_RECORDS;) {
      const batch = await store.batch(query, BATCH_RECORDS, expiry);
      if ((size = batch.length) > 0) yield await removeBatch(store, batch);
    }
  }
}

function queriesAt(path: string, range?: TimeRange): Query[] {
  return [{ path, depth: Infinity, range }, ...(path === '' ? [] : [{ n: path, range }])];
}

/** Resolves to false, with nothing removed, if there is more than a read may hold. */
async function removeAtOnce(store: Store, path: string, range: TimeRange | undefined): Promise<boolean> {
  const queries = queriesAt(path, range);
  const isMeant = ({ n, t }: ResolvedRecord): boolean =>
    isWithin(bareName(n), path) && (!range || (t !== undefined && isInRange(t, range)));
  let seen;
  try {
    seen = await store.select(queries, {});
  } catch (error) {
    if (isKind(error, 'too-large')) return false;
    throw error;
  }
  const indexes = new Set(await inSlices(indexNames(await inSlices(filtered(seen, isMeant)))));
  const plan = divisible(function* (current: readonly ResolvedRecord[]) {
    const gone = yield* filtered(current, isMeant);
    // The transaction has not read the index entries of a resource that has come since.
    if ((yield* indexNames(gone)).some((name) => !indexes.has(name)))
      throw new BridgeError('unavailable', `a resource was added to ${quote(`/${path}`)} while it was being removed`);
    return yield* removalsOf(gone, current);
  });
  await store.update([...queries, ...[...indexes].map((n) => ({ n }))], plan, {});
  return true;
}

async function removeBatch(store: Store, batch: readonly ResolvedRecord[]): Promise<number> {
  // A name alone would read its whole history.
  const own = (await inSlices(distinctQueries(batch))).map(({ n, t }) => ({ n, t, range: { last: 0 } }));
  const indexes = (await inSlices(indexNames(batch))).map((n) => ({ n }));
  let count = 0;
  const plan = divisible(function* (current: readonly ResolvedRecord[]) {
    const left = yield* grouped(batch, (record) => stringifyJson(record));
    const gone = yield* filtered(current, (record) => left.get(stringifyJson(record))?.pop());
    count = gone.length;
    return yield* removalsOf(gone, current);
  });
  await store.update([...own, ...indexes], plan, {});
  return count;
}

/** The names of what a removal must read to keep the address index and OCF's directory in step. */
function* indexNames(records: readonly ResolvedRecord[]): Work<string[]> {
  const ofOcf = yield* ocfQueries(yield* mapped(records, ({ n }) => ({ n })));
  const untimed = yield* filtered(records, ({ t }) => t === undefined);
  return addressNames(untimed).concat(ofOcf.flatMap((query) => (isPathQuery(query) ? [] : query.n)));
}

function* removalsOf(gone: readonly ResolvedRecord[], current: readonly ResolvedRecord[]): Work<Change[]> {
  const paths = new Set(yield* mapped(gone, ({ n, t }) => (t === undefined ? resourceOf(n) : undefined)));
  const addresses = yield* filtered(
    current,
    (each) => each.n.startsWith(ADDRESS_INDEX) && paths.has(pathInIndex(each)),
  );
  const changes = yield* mapped(gone, (before): Change => ({ before }));
  return changes.concat(
    addresses.map((before) => ({ before })),
    yield* enforceOcf(changes, current),
  );
}

/** The path is the tree's own, as another address may have gone, and a relative `from` would have moved on. */
function unfinished(error: BridgeError, path: string, range: TimeRange | undefined, removed: number): BridgeError {
  const query = (['from', 'to'] as const).flatMap((name) => {
    const time = range?.[name];
    return time === undefined ? [] : `${name}=${Number((time + TIME_TOLERANCE).toFixed(6))}`;
  });
  const repeat = `DELETE /${path}${query.length > 0 ? '?' : ''}${query.join('&')}`;
  return error.restated(`stopped after ${removed} Records were removed: ${error.reason}. ${repeat} removes the rest`);
}
