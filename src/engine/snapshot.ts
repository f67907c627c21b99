import { BridgeError } from '../base/error.js';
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
    snapshot.state = snapshot.stateIn(await tree.select(queries, newOperation(context)));
    return snapshot;
  }

  mustStandIn(current: readonly ResolvedRecord[]): void {
    if (this.stateIn(current) !== this.state) throw preconditionFailed();
  }

  private stateIn(records: readonly ResolvedRecord[]): string {
    const named = new Set(
      byName.match(
        this.queries.filter((query): query is NameQuery => !isPathQuery(query)),
        records,
      ),
    );
    const paths = this.queries.filter(isPathQuery);
    const isBelow = (resource: string): boolean =>
      paths.some(({ path, depth }) => isWithin(resource, path) && depthOf(resource) - depthOf(path) <= depth);
    const selected = records.filter((record) => named.has(record) || isBelow(resourceOf(record.n)));
    return selected
      .map((record) => stringifyJson(record))
      .sort()
      .join();
  }
}

export function preconditionFailed(): BridgeError {
  return new BridgeError('precondition', "the target is not in the state that the request's condition asks for");
}
