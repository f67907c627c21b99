import { BridgeError, quote } from '../base/error.js';
import type { Config } from '../config/config.js';
import { readInput } from '../config/files.js';
import { openStore } from '../config/open-store.js';
import { decodeResourceFile } from '../config/resource-file.js';
import { readCseCredentials } from '../config/security.js';
import type { ResourceTree } from '../engine/tree.js';
import { resourceOf, rootOf } from '../senml/name.js';
import type { CseIdentity } from '../translators/onem2m/address.js';
import type { CseConnection } from '../trees/cse/index.js';
import { withCseBase } from '../trees/local/host-tree.js';
import { Coordinator } from '../transactions/coordinator.js';
import { LocalTree } from '../trees/local/local-tree.js';
import { MountTable } from '../trees/mount-table.js';
import type { OcfDevices } from '../trees/ocf/index.js';
import type { RemoteTree } from '../transactions/remote-tree.js';
import type { Store } from '../stores/store.js';
import type { Lifetime } from './lifetime.js';

export interface TreeOptions {
  readonly tree?: ResourceTree;
  readonly cseBase?: CseIdentity;
  readonly onError: (error: unknown) => void;
}

/** Everything that a bridge reaches. */
export interface Trees {
  readonly table: MountTable;
  readonly store: Store;
  readonly coordinator: Coordinator;
  readonly upstream?: CseConnection;
  readonly devices?: OcfDevices;
}

/** Loads only the code that the configuration calls for, and asks no peer anything. */
export async function openTrees(
  config: Config,
  { tree, cseBase, onError }: TreeOptions,
  lifetime: Lifetime,
): Promise<Trees> {
  if (tree && config.load?.length)
    throw new BridgeError('malformed', '"load" fills the local store, which "tree" replaces');
  const store = lifetime.own(await openStore(config));
  const mounts = new Map<string, RemoteTree>();

  let upstream;
  if (config.cse !== undefined) {
    const options = { ...config, ...(await readCseCredentials(config)) };
    upstream = lifetime.own((await import('../trees/cse/index.js')).connectCse(config.cse, options));
    mounts.set(upstream.cse.name, upstream.tree);
  }
  const devices =
    config.ocf && lifetime.own(new (await import('../trees/ocf/index.js')).OcfDevices(config.ocf, config));
  for (const [name, device] of devices?.trees ?? []) {
    if (mounts.has(name)) throw new BridgeError('conflict', `the name ${quote(name)} is taken by the CSE`);
    mounts.set(name, device);
  }

  const local = new LocalTree(store, { ownsShortcut: !upstream });
  for (const file of config.load ?? []) await load(file, local, mounts, config);
  const home = tree && cseBase ? withCseBase(tree, cseBase) : (tree ?? local);
  const coordinator = lifetime.own(await Coordinator.start(store, mounts, { limits: config.limits, onError }));
  return { table: new MountTable(home, coordinator), store, coordinator, upstream, devices };
}

function load(file: string, local: LocalTree, mounts: ReadonlyMap<string, unknown>, config: Config): Promise<void> {
  return readInput(file, async (bytes) => {
    const { records, numberTypes } = decodeResourceFile(bytes, config);
    const hidden = records.map(({ n }) => rootOf(resourceOf(n))).find((root) => mounts.has(root));
    if (hidden !== undefined)
      throw new BridgeError('conflict', `its resources would be hidden by the mount ${quote(hidden)}`);
    await local.load(records, numberTypes);
  });
}
