import { createHash, hash } from 'node:crypto';
import { pagesOf } from '../base/collections.js';
import { BridgeError } from '../base/error.js';
import { filtered, inSlices, mapped, sorted, STEP_ITEMS, type Work } from '../base/work.js';
import { stringifyJson } from '../formats/json.js';
import { depthOf, isWithin, resourceOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import { byName } from './fetch.js';
import { newOperation } from './operation.js';
import { isPathQuery, type Context, type NameQuery, type Query, type ResourceTree } from './tree.js';

/** What some queries selected at one moment, so that an update can make sure that it still stands. */
export class Snapshot {
  private state = '';

  private constructor(readonly queries: readonly Query[]) {}

  static async take(queries: readonly Query[], tree: ResourceTree, context: Context): Promise<Snapshot> {
    const snapshot = new Snapshot(queries);
    // An operation of its own, or a tree that remembers its reads would show the update this same moment.
    snapshot.state = await inSlices(snapshot.stateIn(await tree.select(queries, newOperation(context))));
    return snapshot;
  }

  *mustStandIn(current: readonly ResolvedRecord[]): Work<void> {
    if ((yield* this.stateIn(current)) !== this.state) throw preconditionFailed();
  }

  private *stateIn(records: readonly ResolvedRecord[]): Work<string> {
    const named = new Set(
      yield* byName.match(
        this.queries.filter((query): query is NameQuery => !isPathQuery(query)),
        records,
      ),
    );
    const paths = this.queries.filter(isPathQuery);
    const isBelow = (resource: string): boolean =>
      paths.some(({ path, depth }) => isWithin(resource, path) && depthOf(resource) - depthOf(path) <= depth);
    return yield* digestOf(yield* filtered(records, (record) => named.has(record) || isBelow(resourceOf(record.n))));
  }
}

/** A hash of Records, in hex. A CSE's resources come in the order in which they were named, which is no part of it. */
export function* digestOf(records: readonly ResolvedRecord[]): Work<string> {
  const texts = yield* sorted(yield* mapped(records, (record) => stringifyJson(record)), (a, b) =>
    a < b ? -1 : Number(a > b),
  );
  if (texts.length <= STEP_ITEMS) return hash('sha256', texts.join());
  const digest = createHash('sha256');
  let separator = '';
  for (const page of pagesOf(texts, STEP_ITEMS)) {
    digest.update(separator + page.join());
    separator = ',';
    yield;
  }
  return digest.digest('hex');
}

export function preconditionFailed(): BridgeError {
  return new BridgeError('precondition', "the target is not in the state that the request's condition asks for");
}
