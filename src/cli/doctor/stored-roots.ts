import { csesOf, mountCse } from '../../assembly/cses.js';
import { Lifetime } from '../../assembly/lifetime.js';
import { BridgeError, isKind } from '../../base/error.js';
import { DEFAULT_DATA, IN_MEMORY, type Config } from '../../config/config.js';
import { openDurableStore } from '../../config/open-store.js';
import { newOperation } from '../../engine/operation.js';
import { LocalRoots } from '../../trees/local-roots.js';
import { LocalTree } from '../../trees/local/local-tree.js';
import type { Check } from './checks.js';

/** Checks that no root in the store that `serve` would use hides a part of the default CSE. A bridge may be serving it. */
export async function checkStoredRoots(config: Config): Promise<Check[]> {
  const { data = DEFAULT_DATA, limits, localRoots } = config;
  if (data === IN_MEMORY) return [];
  const name = 'Store';
  const lifetime = new Lifetime();
  try {
    const tree = new LocalTree(lifetime.own(await openDurableStore(data, { limits, readOnly: true })));
    const cses = [];
    for (const settings of csesOf(config)) cses.push(lifetime.own(await mountCse(settings, config)));
    const roots = new LocalRoots({ kind: 'local', name: '', tree }, cses, { localRoots });
    const warnings = await roots.warnings(newOperation({}));
    const advice = 'Until a stored root is gone, the bridge answers for its addresses in the place of the CSE.';
    if (warnings.length === 0) return [{ name, finding: 'no stored root hides a part of the CSE' }];
    return warnings.map((finding) => ({ name, finding, advice }));
  } catch (error) {
    if (!(error instanceof BridgeError)) throw error;
    // Before the first start there is no store.
    if (isKind(error, 'not-found') && config.data === undefined) return [];
    return [{ name, finding: error.message, isSkipped: true }];
  } finally {
    await lifetime.close();
  }
}
