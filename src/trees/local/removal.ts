import { BridgeError, quote } from '../../base/error.js';
import { divisible, filtered, grouped, inSlices } from '../../base/work.js';
import { distinctQueries } from '../../engine/match.js';
import type { Expiry, TimeRange } from '../../engine/range.js';
import type { Change, Query } from '../../engine/tree.js';
import { stringifyJson } from '../../formats/json.js';
import { joinName, resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import type { Store } from '../../stores/store.js';
import { hasHistory, isInstance } from '../../translators/onem2m/resource-type.js';
import { ADDRESS_INDEX, addressNames, pathInIndex } from './address-index.js';
import { enforceOcf, ocfQueries } from './ocf-rules.js';

/** So many Records go in one transaction. A history may be far longer than any read or update can be. */
const BATCH_RECORDS = 10_000;

/** Removes what a DELETE asks for, and resolves to whether the path or the name was there. */
export async function removeTarget(store: Store, path: string, range: TimeRange | undefined): Promise<boolean> {
  const typeAt = async (at: string): Promise<unknown> => (await store.select([{ n: joinName(at, 'ty') }], {}))[0]?.v;
  const [ty, parentTy] = [await typeAt(path), await typeAt(resourceOf(path))];
  const isName = (await store.batch({ n: path }, 1)).length > 0;
  const refusal = (reason: string): BridgeError => new BridgeError('not-allowed', `${quote(`/${path}`)} ${reason}`);
  if (isName && parentTy !== undefined && !range) throw refusal('is a oneM2M attribute, which only a PATCH removes');
  if (isInstance(ty) || (range && hasHistory(ty)))
    throw refusal('has a history of oneM2M instances, which goes only with its container');
  if (!isName && !(await store.has(path, {}))) return false;
  await removeAll(store, path, range);
  return true;
}

/** Removes the Records at and below a path and those of that name, or only the expired ones. Replicas may do it at once. */
export async function removeAll(store: Store, path: string, expiry?: Expiry, signal?: AbortSignal): Promise<void> {
  for (const query of [{ path, depth: Infinity }, ...(path === '' ? [] : [{ n: path }])]) {
    for (let size = BATCH_RECORDS; size === BATCH_RECORDS && !signal?.aborted;) {
      const batch = await store.batch(query, BATCH_RECORDS, expiry);
      if ((size = batch.length) > 0) await removeBatch(store, batch);
    }
  }
}

async function removeBatch(store: Store, batch: readonly ResolvedRecord[]): Promise<void> {
  const untimed = batch.filter(({ t }) => t === undefined);
  const paths = new Set(untimed.map(({ n }) => resourceOf(n)));
  // A name alone would read its whole history.
  const own = (await inSlices(distinctQueries(batch))).map(({ n, t }) => ({ n, t, range: { last: 0 } }));
  const queries: Query[] = [...own, ...addressNames(untimed).map((n) => ({ n })), ...(await inSlices(ocfQueries(own)))];

  const isAddress = (record: ResolvedRecord): boolean =>
    record.n.startsWith(ADDRESS_INDEX) && paths.has(pathInIndex(record));
  const plan = divisible(function* (current: readonly ResolvedRecord[]) {
    const left = yield* grouped(batch, (record) => stringifyJson(record));
    const gone = yield* filtered(current, (record) => left.get(stringifyJson(record))?.pop());
    const changes = gone.map((before): Change => ({ before }));
    const addresses = current.filter(isAddress);
    return changes.concat(
      addresses.map((before) => ({ before })),
      yield* enforceOcf(changes, current),
    );
  });
  await store.update(queries, plan, {});
}
