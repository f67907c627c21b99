import fc from 'fast-check';
import { Engine } from '../../src/engine/index.js';
import { resolveRange } from '../../src/engine/range.js';
import { BridgeError } from '../../src/base/error.js';
import { MemoryStore } from '../../src/stores/store.js';
import { removeInBatches, removeTarget } from '../../src/trees/local/removal.js';
import { emptyPostgres, openPostgres, POSTGRES_URL } from '../support/postgres.js';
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
      fc.asyncProperty(history, expiry, fc.boolean(), async (records, range, isDelete) => {
        const { root, all } = await add(store, records);
        if (isDelete && range.spared === undefined) await removeTarget(store, `${root}/a`, range);
        else for await (const count of removeInBatches(store, `${root}/a`, range)) expect(count).toBeGreaterThan(0);
        const newest = filteredBy({ last: range.spared ?? 0 }, all);
        const isGone = (record) =>
          new RegExp(`^${root}/a(/|$)`).test(record.n) && filteredBy(range, [record])[0] && !newest.includes(record);
        expect(await store.select([{ path: root, depth: Infinity }], {})).toEqual(all.filter((each) => !isGone(each)));
      }),
      { numRuns: 40 },
    );
  }, 60_000);

  test('removes a subtree and its name in one transaction, with what has come until then', async () => {
    const kept = { n: 'd2/a', v: 1 };
    const store = await filled(await open(), [...series('d/a', 10_500), { n: 'd', v: 1 }, kept]);
    const update = store.update.bind(store);
    const spy = jest.spyOn(store, 'update').mockImplementationOnce(async (...all) => {
      await update([], () => [{ after: { n: 'd/late', v: 1 } }], {});
      return update(...all);
    });
    await removeTarget(store, 'd');
    expect(spy).toHaveBeenCalledTimes(1);
    expect(await store.select([{ path: '', depth: Infinity }], {})).toEqual([kept]);
  }, 60_000);
});

const DURABLE = { LMDB: openLmdb, ...(POSTGRES_URL && { PostgreSQL: openPostgres }) };

describe.each(Object.entries(DURABLE))('in %s, a DELETE of more than a read may hold', (_, open) => {
  const limits = { records: 600 };
  async function failingAfterOneBatch(records) {
    const store = await filled(await open(undefined, { limits }), records);
    const update = store.update.bind(store);
    jest
      .spyOn(store, 'update')
      .mockImplementationOnce(update)
      .mockRejectedValueOnce(new BridgeError('unavailable', 'the disk is full'));
    return { store, left: () => store.select([{ path: '', depth: Infinity }], {}) };
  }

  test('says how far it got, leaves the resources whole, and is completed by a repeat', async () => {
    const { store, left } = await failingAfterOneBatch([{ n: 'd/a', v: -1 }, ...series('d/b', 10_500)]);
    await expect(removeTarget(store, 'd')).rejects.toMatchObject({
      kind: 'unavailable',
      message: 'stopped after 10000 Records were removed: the disk is full. DELETE /d removes the rest',
    });
    expect(await left()).toEqual([{ n: 'd/a', v: -1 }, ...series('d/b', 500)]);
    expect([await removeTarget(store, 'd'), await left()]).toEqual([true, []]);
  }, 60_000);

  test('names the range that a relative time stood for', async () => {
    const { store } = await failingAfterOneBatch(series('d/b', 10_500));
    jest.spyOn(Date, 'now').mockReturnValueOnce((T0 + 20_000) * 1000);
    await expect(removeTarget(store, 'd', resolveRange({ from: -19_999 }))).rejects.toThrow(
      `DELETE /d?from=${T0 + 1} removes`,
    );
  }, 60_000);

  test('removes any number of Records that have no time', async () => {
    const records = Array.from({ length: 700 }, (_, v) => ({ n: `d/${v}/a`, v }));
    const store = await filled(await open(undefined, { limits }), records);
    expect([await removeTarget(store, 'd'), await store.has('d', {})]).toEqual([true, false]);
  });
});

test('an end of a range is as exact as any time', async () => {
  const engine = new Engine(new MemoryStore());
  await engine.append('/d', [{ bt: 1700000000.1, n: 'a', t: 0.1, v: 1 }]);
  expect(await engine.read('/d', 0, {}, { from: 1700000000.2 })).toHaveLength(1);
  expect(await engine.read('/d', 0, {}, { to: 1700000000.2 })).toHaveLength(0);
});
