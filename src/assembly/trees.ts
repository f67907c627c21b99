import { groupBy } from '../base/collections.js';
import { BridgeError, quote } from '../base/error.js';
import type { Config } from '../config/config.js';
import { readInput } from '../config/files.js';
import { openStore } from '../config/open-store.js';
import { decodeResourceFile } from '../config/resource-file.js';
import type { ResourceTree } from '../engine/tree.js';
import { resourceOf, rootOf } from '../senml/name.js';
import type { CseIdentity } from '../translators/onem2m/address.js';
import type { MountedCse } from '../trees/cse/index.js';
import { withCseBase } from '../trees/local/host-tree.js';
import { Coordinator } from '../transactions/coordinator.js';
import { LocalTree } from '../trees/local/local-tree.js';
import { MountTable } from '../trees/mount-table.js';
import { isRemote, type LocalMount } from '../trees/mount.js';
import type { Store } from '../stores/store.js';
import { csesOf, mountCse } from './cses.js';
import { mountDevice } from './devices.js';
import type { Lifetime } from './lifetime.js';
import type { Reloads } from './reloads.js';

export interface TreeOptions {
  readonly tree?: ResourceTree;
  readonly cseBase?: CseIdentity;
  readonly reloads?: Reloads;
  readonly onError: (error: unknown) => void;
  readonly onWarning?: (message: string) => void;
}

/** Everything that a bridge reaches. */
export interface Trees {
  readonly table: MountTable;
  readonly store: Store;
  readonly coordinator: Coordinator;
  readonly cses: readonly MountedCse[];
}

/** Loads only the code that the configuration calls for, and asks no peer anything. */
export async function openTrees(
  config: Config,
  { tree, cseBase, reloads, onError, onWarning }: TreeOptions,
  lifetime: Lifetime,
): Promise<Trees> {
  if (tree && config.load?.length)
    throw new BridgeError('malformed', '"load" fills the local store, which "tree" replaces');
  const store = lifetime.own(await openStore(config));
  const cses = [];
  for (const settings of csesOf(config)) cses.push(lifetime.own(await mountCse(settings, config, reloads)));
  const devices = [];
  for (const [name, settings] of Object.entries(config.ocf ?? {}))
    devices.push(lifetime.own(await mountDevice(name, settings, config, reloads)));
  const remotes = [...cses, ...devices];
  for (const [name, twins] of groupBy(remotes, (mount) => mount.name)) {
    if (twins.length > 1) throw new BridgeError('conflict', `the name ${quote(name)} is taken by the CSE`);
  }
  if (config.cses?.oic) throw new BridgeError('conflict', 'the name "oic" is taken by the bridge\'s own OCF resources');

  const stored = new LocalTree(store, { ownsShortcut: config.cse === undefined });
  const local: LocalMount = tree
    ? { kind: 'host', name: '', tree: cseBase ? withCseBase(tree, cseBase) : tree }
    : { kind: 'local', name: '', tree: stored };
  const trees = new Map(remotes.map((mount) => [mount.name, mount.tree]));
  const coordinator = lifetime.own(
    await Coordinator.start(store, trees, { limits: config.limits, onError, onWarning }),
  );
  for (const mount of remotes) mount.journal = coordinator.passed;
  const table = new MountTable(local, remotes, coordinator, { localRoots: config.localRoots, onWarning });
  for (const file of config.load ?? []) await load(file, stored, table, config);
  return { table, store, coordinator, cses };
}

function load(file: string, local: LocalTree, table: MountTable, config: Config): Promise<void> {
  return readInput(file, async (bytes) => {
    const { records, numberTypes } = decodeResourceFile(bytes, config);
    const hidden = records.map(({ n }) => rootOf(resourceOf(n))).find((root) => !table.roots.isServed(root));
    if (hidden !== undefined) {
      const cause = isRemote(table.mountOf(hidden)) ? 'by the mount' : 'as "localRoots" does not list';
      throw new BridgeError('conflict', `its resources would be hidden ${cause} ${quote(hidden)}`);
    }
    await local.load(records, numberTypes);
  });
}
