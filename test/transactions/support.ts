import { BridgeError } from '../../src/engine/index.js';
import { MemoryStore } from '../../src/stores/store.js';
import { Peer } from '../support/peer.js';
import { filled, mountTable } from '../support/trees.js';

export const NAMES = ['one/a/x', 'one/b/x', 'two/a/x', 'd/x'];
export const packOf = (v, names = NAMES) => names.map((n) => ({ n, v }));
export const fail = (kind) => Promise.reject(new BridgeError(kind, `the peer says ${kind}`));
export const at = (name, hook) => (n, proceed) => (n === name ? hook(proceed) : proceed());
export const journalOf = (store) => store.select([{ path: '.bridge/journal', depth: 1 }], {});

export function gate() {
  const events = {};
  const [reached, opened] = ['reach', 'open'].map((name) => new Promise((resolve) => (events[name] = resolve)));
  return { reached, open: events.open, pass: (proceed) => (events.reach(), opened.then(proceed)) };
}

/** Two peers and a store, each with Records of `NAMES` that are 0. */
export async function site(store = new MemoryStore(), limits = {}) {
  const peers = { one: new Peer(packOf(0, NAMES.slice(0, 2))), two: new Peer(packOf(0, ['two/a/x'])) };
  await filled(store, packOf(0, ['d/x']));
  /** As the peers' direct clients see them. */
  const values = async (local = store) => [
    ...(await Promise.all(NAMES.slice(0, 3).map((n) => peers[n.slice(0, 3)].get(n)))),
    (await local.select([{ n: 'd/x' }], {}))[0].v,
  ];
  return { ...peers, peers, store, values, ...(await mountTable(peers, store, limits)) };
}

/**
 * One store in memory, and `as(tenant)` for a replica's way to it. The `state` of that is `up`, `full` (it takes no
 * write), `away` (it answers nothing, and the others take it for dead) or `silent` (the next write is its last, and
 * is not confirmed).
 */
export function sharedStore() {
  const shared = new MemoryStore();
  const replicas = new Map();
  const refuse = () => Promise.reject(new BridgeError('unavailable', 'the store is away'));
  function as(tenant) {
    const own = Object.assign(Object.create(shared), {
      tenant,
      state: 'up',
      isPresent: async (each) => (own.state === 'away' ? refuse() : replicas.get(each)?.state !== 'away'),
      select: (...args) => (own.state === 'away' ? refuse() : shared.select(...args)),
      async update(...args) {
        if (['away', 'full'].includes(own.state)) return refuse();
        await shared.update(...args);
        if (own.state !== 'silent') return;
        own.state = 'away';
        return refuse();
      },
    });
    return replicas.set(tenant, own).get(tenant);
  }
  return { shared, as };
}
