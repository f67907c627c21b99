import { Engine, MemoryTree, simpleTree } from '../../src/engine/index.js';
import { depthOf, isWithin, resourceOf } from '../../src/senml/name.js';
import { Coordinator } from '../../src/transactions/coordinator.js';
import { LmdbStore } from '../../src/stores/lmdb/lmdb-store.js';
import { LocalTree } from '../../src/trees/local/local-tree.js';
import { MountTable } from '../../src/trees/mount-table.js';
import { MemoryStore } from '../../src/stores/store.js';
import { closeAfterTest, tempDirectory } from './cleanup.js';
import { Peer } from './peer.js';
import { emptyPostgres, POSTGRES_URL } from './postgres.js';

/** Adds Records to a tree as they are. */
export async function filled(tree, records) {
  await tree.update([], () => records.map((after) => ({ after })), {});
  return tree;
}

export async function openLmdb(directory = tempDirectory(), options = {}) {
  return closeAfterTest(await LmdbStore.open(directory, options));
}

/** A store's resources, with remote trees mounted by name. */
export async function mountTable(remotes, store = new MemoryStore(), limits = {}) {
  const errors = [];
  const coordinator = await Coordinator.start(store, new Map(Object.entries(remotes)), {
    limits,
    onError: (error) => errors.push(error),
  });
  closeAfterTest({ close: () => coordinator.close().then(() => expect(errors).toEqual([])) });
  const mounts = Object.entries(remotes).map(([name, tree]) => ({ kind: 'ocf', name, tree }));
  const table = new MountTable({ kind: 'local', name: '', tree: new LocalTree(store) }, mounts, coordinator);
  return { table, coordinator, engine: new Engine(table) };
}

/** What a CSE that hosts the bridge would write, over a plain array. */
export function arrayTree(initial) {
  let records = [...initial];
  const isRead = (resource, path, depth) => isWithin(resource, path) && depthOf(resource) - depthOf(path) <= depth;
  return simpleTree({
    read: async (path, depth) => records.filter(({ n }) => isRead(resourceOf(n), path, depth)),
    async write(changes) {
      await new Promise(setImmediate);
      const successors = new Map(changes.map(({ before, after }) => [before, after ?? []]));
      const added = changes.filter(({ before }) => !before).map(({ after }) => after);
      records = [...records.flatMap((record) => successors.get(record) ?? record), ...added];
    },
  });
}

/** Every tree that holds any Record it is given, as a function from Records to a tree with them. */
export const STORING_TREES = {
  memory: async (records) => new MemoryTree(records),
  LMDB: async (records) => filled(await openLmdb(), records),
  ...(POSTGRES_URL && { PostgreSQL: async (records) => filled(await emptyPostgres(), records) }),
  'local tree': async (records) => new LocalTree(new MemoryTree(records)),
  'mount table': async (records) =>
    (await mountTable({ other: new Peer() }, await filled(new MemoryStore(), records))).table,
};
