import fc from 'fast-check';
import { Engine } from '../../src/engine/index.js';
import { MemoryStore } from '../../src/stores/store.js';
import { removeAll } from '../../src/trees/local/removal.js';
import { emptyPostgres, POSTGRES_URL } from '../support/postgres.js';
import { arrayTree, filled, openLmdb } from '../support/trees.js';
import { filteredBy, rangesOf, series, T0 } from './support.js';

const STORES = {
  memory: async () => new MemoryStore(),
  LMDB: (options) => openLmdb(undefined, options),
  ...(POSTGRES_URL && { PostgreSQL: emptyPostgres }),
};
const NAMES = ['a', 'a1', 'a/x', 'a/x/y', 'a-b/x', 'b'];
const time = fc.nat(12).map((half) => T0 + half / 2);
const history = fc.array(
  fc.record({ n: fc.constantFrom(...NAMES), t: time, u: fc.constantFrom('V', 'A') }, { requiredKeys: ['n'] }),
  { minLength: 1, maxLength: 40, size: 'max' },
);

let roots = 0;
/** Adds Records below a new root, in the order in which they come, so many are late. */
async function add(tree, records) {
  const root = `r${++roots}`;
  const all = records.map((record, v) => ({ ...record, n: `${root}/${record.n}`, v }));
  await filled(tree, all);
  return { root, all };
}

describe.each(Object.entries({ ...STORES, 'a tree that knows no ranges': async () => arrayTree([]) }))(
  '%s',
  (_, open) => {
    test('a range gives the whole result, filtered', async () => {
      const tree = await open();
      const [engine, lwm2m] = [new Engine(tree), new Engine(tree, { dialect: 'lwm2m' })];
      await fc.assert(
        fc.asyncProperty(history, rangesOf(time), fc.nat(3), history, async (records, range, depth, asked) => {
          const { root } = await add(tree, records);
          const pack = asked.slice(0, 3).map((record) => ({ ...record, n: `${root}/${record.n}` }));
          for (const read of [
            (part) => engine.read(root, depth, {}, part),
            (part) => engine.fetch(root, pack, {}, part),
            (part) => lwm2m.fetch(root, pack, {}, part),
          ])
            expect(await read(range)).toEqual(filteredBy(range, await read()));
        }),
        { numRuns: 60 },
      );
    }, 60_000);
  },
);

describe.each(Object.entries(STORES))('the %s store', (_, open) => {
  test('reads no more than the range', async () => {
    const store = await filled(await open(), [...series('d/a', 300), ...series('d/e/b', 300), { n: 'd/a', v: -1 }]);
    const values = async (query) => (await store.select([query], {})).map(({ v }) => v);
    expect(await values({ n: 'd/a', range: { last: 2 } })).toEqual([298, 299, -1]);
    expect(await values({ path: 'd', depth: 1, range: { from: T0 + 5, to: T0 + 7 } })).toEqual([5, 6, 5, 6, -1]);
    expect(await values({ path: '', depth: 1, range: { to: T0 + 7, last: 1 } })).toEqual([6, -1]);
  });

  test('removes a range, or all but the newest, and nothing else', async () => {
    const store = await open();
    const expiry = fc.oneof(
      fc.record({ from: time, to: time }, { requiredKeys: [] }),
      fc.record({ spared: fc.nat(3) }),
    );
    await fc.assert(
      fc.asyncProperty(history, expiry, async (records, range) => {
        const { root, all } = await add(store, records);
        await removeAll(store, `${root}/a`, range);
        const newest = filteredBy({ last: range.spared ?? 0 }, all);
        const isGone = (record) =>
          new RegExp(`^${root}/a(/|$)`).test(record.n) && filteredBy(range, [record])[0] && !newest.includes(record);
        expect(await store.select([{ path: root, depth: Infinity }], {})).toEqual(all.filter((each) => !isGone(each)));
      }),
      { numRuns: 40 },
    );
  }, 60_000);

  test('removes more than one batch', async () => {
    const store = await filled(await open(), [...series('d/a', 10_500), { n: 'd/b', v: 1 }, { n: 'd2/a', v: 1 }]);
    await removeAll(store, 'd');
    expect(await store.select([{ path: '', depth: Infinity }], {})).toEqual([{ n: 'd2/a', v: 1 }]);
  }, 60_000);
});

test('an end of a range is as exact as any time', async () => {
  const engine = new Engine(new MemoryStore());
  await engine.append('/d', [{ bt: 1700000000.1, n: 'a', t: 0.1, v: 1 }]);
  expect(await engine.read('/d', 0, {}, { from: 1700000000.2 })).toHaveLength(1);
  expect(await engine.read('/d', 0, {}, { to: 1700000000.2 })).toHaveLength(0);
});
