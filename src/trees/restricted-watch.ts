import { unlessAllDenied } from '../engine/access.js';
import { newOperation } from '../engine/operation.js';
import { isPathQuery, mergeReads, type Query, type ResourceTree } from '../engine/tree.js';
import { resourceOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import { isRemote, type MountContext, type Mounts, type Observability } from './mount.js';

type Select = ResourceTree['select'];

/** Selects in such a way that an observer leaves no subscription on a peer's resource that it may not read. */
export function selectWithinRules(
  queries: readonly Query[],
  context: MountContext,
  mounts: Pick<Mounts, 'mountOf'>,
  select: Select,
): Promise<readonly ResolvedRecord[]> {
  const { watch, restrictions } = context;
  if (!watch || !restrictions) return select(queries, context);

  const observabilityOf = async (query: Query): Promise<Observability> => {
    const resource = isPathQuery(query) ? query : { path: resourceOf(query.n), depth: 0 };
    // A read of the top of the tree goes on into every mount.
    if (resource.path === '' && resource.depth > 0) return 'poll';
    return isRemote(mounts.mountOf(resource.path)) ? restrictions.observability(resource, context) : 'subscribe';
  };
  const contextFor = (verdict: Observability): MountContext => {
    if (verdict === 'subscribe') return context;
    const polled = { dependOn: watch.dependOn.bind(watch), isPollOnly: true };
    return newOperation({ ...context, watch: verdict === 'poll' ? polled : undefined });
  };
  return Promise.all(queries.map(observabilityOf)).then(async (verdicts) => {
    const reads = [...new Set(verdicts)].map((verdict) =>
      select(
        queries.filter((_, index) => verdicts[index] === verdict),
        contextFor(verdict),
      ),
    );
    return mergeReads(await unlessAllDenied(reads));
  });
}
