import fc from 'fast-check';
import { Client } from 'pg';
import { atOnce } from '../../../src/base/work.js';
import { Engine } from '../../../src/engine/index.js';
import { depthOf, isWithin, resourceOf } from '../../../src/senml/name.js';
import { Locks, MOST_LOCKS } from '../../../src/stores/postgres/locks.js';
import { LocalTree } from '../../../src/trees/local/local-tree.js';
import { closeAfterTest } from '../../support/cleanup.js';
import { eventually } from '../../support/live.js';
import { describePostgres, openPostgres, postgresUrl, runSql } from '../../support/postgres.js';
import { filled } from '../../support/trees.js';

const T0 = 1_700_000_000;
const many = (length, itemOf) => Array.from({ length }, (_, i) => itemOf(i));
const locksOf = (queries) => atOnce(new Locks().with(queries));

function selects(query, name) {
  if ('n' in query) return query.n === name;
  const [resource, { path, depth }] = [resourceOf(name), query];
  if (path === '' && name.startsWith('.')) return false;
  return isWithin(resource, path) && depthOf(resource) - depthOf(path) <= depth;
}

const PATHS = ['', 'a', 'b', 'ab', 'a/b', 'a/c', 'a/b/c', 'b/a', `a${'/d'.repeat(20)}`, '.own/a', '.own/a/b'];
const path = fc.constantFrom(...PATHS);
const name = fc.tuple(path, fc.constantFrom('x', 'y')).map((parts) => parts.filter(Boolean).join('/'));
const query = fc.oneof(
  { weight: 3, arbitrary: name.map((n) => ({ n })) },
  { weight: 1, arbitrary: fc.tuple(path, fc.constantFrom(0, 1, Infinity)).map(([path, depth]) => ({ path, depth })) },
);
/** Mostly none, and else so many resources that subtrees are locked in their place. */
const crowd = fc
  .constantFrom(...many(16, () => null), '', 'a/', 'a/b/', '.own/')
  .map((prefix) => (prefix === null ? [] : many(2 * MOST_LOCKS, (i) => ({ n: `${prefix}r${i}/x` }))));

test('the locks of any queries conflict with those of each name that they select, and are few', () => {
  fc.assert(
    fc.property(fc.array(query), crowd, name, (few, more, n) => {
      const queries = [...few, ...more];
      const locks = locksOf(queries);
      expect(locks.modes.size).toBeLessThanOrEqual(MOST_LOCKS);
      for (const written of [n, ...more.slice(-1).map((each) => each.n)]) {
        if (!queries.some((each) => selects(each, written))) continue;
        const other = locksOf([{ n: written }]);
        expect([locks.conflictsWith(other), other.conflictsWith(locks)]).toEqual([true, true]);
      }
    }),
    { numRuns: 300 },
  );
});

test.each([
  ['a parent and its child', [{ n: 'a/x' }], 'a/b/x'],
  ['a subtree and a path that only starts like it', [{ path: 'a', depth: Infinity }], 'ab/x'],
  ['two private names of one resource', [{ n: '.own/a/x' }], '.own/a/y'],
  ['everything and a private name', [{ path: '', depth: Infinity }], '.own/a/x'],
  ['21,000 resources and one beside their parent', many(21_000, (i) => ({ n: `site/a/${i}/x` })), 'site/b/x'],
])('%s do not conflict', (_case, queries, n) => {
  expect(locksOf(queries).conflictsWith(locksOf([{ n }]))).toBe(false);
});

/**
 * Each update adds Records with its own number, so what it saw tells for each other update which of the two came
 * first. The history is serializable if those relations have no cycle. Gives the updates that no order can place.
 */
function unordered(updates) {
  const precedes = (a, b) =>
    a.writes.some((n) => b.seen.has(`${a.id} ${n}`)) ||
    b.writes.some((n) => a.queries.some((each) => selects(each, n)) && !a.seen.has(`${b.id} ${n}`));
  const earlier = new Map(updates.map((b) => [b, updates.filter((a) => a !== b && precedes(a, b))]));
  for (let size; size !== earlier.size;) {
    size = earlier.size;
    for (const [update, others] of earlier) if (!others.some((other) => earlier.has(other))) earlier.delete(update);
  }
  return [...earlier.keys()].map(({ id }) => id);
}

test('the check of histories notices two updates that each miss the write of the other', () => {
  const update = (id, read, written, seen) => ({ id, queries: [{ n: read }], writes: [written], seen: new Set(seen) });
  expect(unordered([update(1, 'x', 'y', []), update(2, 'y', 'x', ['1 y'])])).toEqual([]);
  expect(unordered([update(1, 'x', 'y', []), update(2, 'y', 'x', [])])).toEqual([1, 2]);
});

describePostgres('three replicas', () => {
  const openThree = (url) => Promise.all(many(3, () => openPostgres(url)));

  test('leave only serializable histories, and fail no update for contention', async () => {
    const stores = await openThree(await postgresUrl());
    const everything = ['', '.own'].map((path) => ({ path, depth: Infinity }));
    const update = fc.record({
      queries: fc.tuple(fc.array(query, { maxLength: 3 }), crowd).map((lists) => lists.flat()),
      writes: fc.uniqueArray(name, { minLength: 1, maxLength: 3 }),
      isRefused: fc.nat(9).map((roll) => roll === 5),
    });
    const clients = fc.array(fc.array(update, { minLength: 5, maxLength: 5 }), { minLength: 12, maxLength: 12 });

    const check = async (scripts) => {
      await stores[0].update(everything, (current) => current.map((before) => ({ before })), {});
      const history = [];
      const run = async (store, { queries, writes, isRefused }) => {
        const own = { id: history.length, queries, writes: isRefused ? [] : writes };
        history.push(own);
        const plan = (current) => {
          own.seen = new Set(current.map(({ n, v }) => `${v} ${n}`));
          if (isRefused) throw 'refused';
          return writes.map((n) => ({ after: { n, t: T0 + own.id, v: own.id } }));
        };
        expect(await store.update(queries, plan, {}).catch((error) => error)).toBe(isRefused ? 'refused' : undefined);
      };
      await Promise.all(
        scripts.map(async (script, client) => {
          for (const each of script) await run(stores[client % 3], each);
        }),
      );
      expect(unordered(history)).toEqual([]);
      // The Records of each update are all there, and lie together in the store's order.
      const stored = await stores[1].select(everything, {});
      const order = [...new Set(stored.map(({ v }) => v))];
      expect(order).toHaveLength(history.filter(({ writes }) => writes.length > 0).length);
      expect(stored.map(({ n, v }) => [v, n])).toEqual(order.flatMap((id) => history[id].writes.map((n) => [id, n])));
    };
    await fc.assert(fc.asyncProperty(clients, check), { numRuns: 15, endOnFailure: true });
  });

  test('patch other resources while patches of one are held up', async () => {
    const url = await postgresUrl();
    const stores = await openThree(url);
    const engines = stores.map((store) => new Engine(new LocalTree(store)));
    await filled(stores[0], [{ n: 'site/held/x', v: -1 }]);
    const holder = new Client(url);
    await holder.connect();
    closeAfterTest({ close: () => holder.end() });
    await holder.query('BEGIN; SELECT FROM senml_bridge_records FOR UPDATE');
    const [{ pid }] = (await holder.query('SELECT pg_backend_pid() AS pid')).rows;

    let finished = 0;
    const patchHeld = (v) => engines[v % 3].patch('/', [{ n: 'site/held/x', v }]).then(() => finished++);
    const held = [patchHeld(0)];
    const blocked = () => runSql(url, 'SELECT FROM pg_stat_activity WHERE $1 = ANY (pg_blocking_pids(pid))', [pid]);
    await eventually(async () => expect(await blocked()).toHaveLength(1));
    held.push(...many(30, patchHeld));
    for (const [v, engine] of engines.entries())
      for (const path of ['site', 'site/other', 'site/held/child']) await engine.patch('/', [{ n: `${path}/x`, v }]);
    expect(finished).toBe(0);
    await holder.query('COMMIT');
    await Promise.all(held);
  });

  test("apply one replica's updates of a resource in the order in which they came", async () => {
    const stores = await openThree(await postgresUrl());
    const add = (store, v) => store.update([{ n: 'd/x' }], () => [{ after: { n: 'd/x', t: T0 + v, v } }], {});
    await Promise.all(many(150, (i) => add(stores[i % 3], i)));
    const values = (await stores[0].select([{ n: 'd/x' }], {})).map(({ v }) => v);
    for (const replica of [0, 1, 2])
      expect(values.filter((v) => v % 3 === replica)).toEqual(many(50, (i) => 3 * i + replica));
  });
});
