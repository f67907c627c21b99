import { Engine } from '../../../src/engine/index.js';
import { PostgresStore } from '../../../src/stores/postgres/postgres-store.js';
import { eventually } from '../../support/live.js';
import { describePostgres, openPostgres, postgresUrl, relayTo, runSql } from '../../support/postgres.js';
import { filled, openLmdb } from '../../support/trees.js';

const T0 = 1_700_000_000;
const many = (length, recordOf) => Array.from({ length }, (_, i) => recordOf(i));

describePostgres('the PostgreSQL store', () => {
  test('opens again with its Records, and goes on in their order', async () => {
    const url = await postgresUrl();
    await (await filled(await openPostgres(url), [{ n: 'd/z', v: 1 }])).close();
    const store = await filled(await openPostgres(url), [{ n: 'd/a', v: 2 }]);
    expect((await new Engine(store).read('/d')).map(({ n }) => n)).toEqual(['d/z', 'd/a']);
  });

  test('refuses a newer format by name, also one that comes while it is open', async () => {
    const url = await postgresUrl();
    const store = await openPostgres(url);
    await runSql(url, 'UPDATE senml_bridge_meta SET format = 2');
    const refusal = /it has format 2, and this release reads format 1/;
    await expect(PostgresStore.open(url)).rejects.toThrow(refusal);
    await expect(filled(store, [{ n: 'a', v: 1 }])).rejects.toThrow(refusal);
    await expect(store.check()).rejects.toThrow(refusal);
  });

  test.each(['a_c', 'a%', "a'; --", 'abc\0', 'a\\bc', '{abc}'])('the path %j is only itself', async (path) => {
    const store = await filled(await openPostgres(), [{ n: 'abc/d/x', v: 1 }]);
    expect(await store.select([{ path, depth: Infinity }, { n: `${path}/d/x` }], {})).toEqual([]);
    expect([await store.has(path, {}), await store.children(path, 9, {})]).toEqual([false, []]);
  });

  test('lists children as LMDB does, at any depth and limit', async () => {
    const records = ['d/b/e/f/x', 'd/a-b/x', 'd/a/e/x', 'd/a/e/y', 'd/a0/x', 'd/a0/g/x', 'd//x', 'e/x'].map((n) => ({
      n,
      v: 1,
    }));
    const stores = [await filled(await openPostgres(), records), await filled(await openLmdb(), records)];
    for (const path of ['', 'd', 'd/a', 'd/b', 'e']) {
      for (const limit of [1, 2, 3, Infinity]) {
        expect(await stores[0].children(path, limit, {})).toEqual(await stores[1].children(path, limit, {}));
      }
    }
  });

  test('a read stops at the limit of records, and counts each once', async () => {
    const store = await openPostgres(undefined, { limits: { records: 2 } });
    await filled(
      store,
      ['d/a', 'd/b', 'd/e/c'].map((n) => ({ n, v: 1 })),
    );
    expect(await store.select([{ path: 'd', depth: 0 }, { n: 'd/a' }, { n: 'd/b' }], {})).toHaveLength(2);
    await expect(store.select([{ path: 'd', depth: 1 }], {})).rejects.toThrow('limit of 2 records (limits.records)');
  });

  test('a read stops at the limit of bytes, and the store goes on', async () => {
    const store = await openPostgres(undefined, { limits: { resultBytes: 2500 } });
    await filled(
      store,
      ['d/a', 'd/b', 'd/e/c', 'd/e/d'].map((n) => ({ n, vs: 'x'.repeat(1000) })),
    );
    await expect(store.select([{ path: 'd', depth: 1 }], {})).rejects.toThrow('(limits.resultBytes)');
    expect(await store.select([{ path: 'd', depth: 0 }, { n: 'd/a' }], {})).toHaveLength(2);
  });

  test('a refusal leaves the patches that share its transaction alone', async () => {
    const engine = new Engine(await openPostgres(), { limits: { nameBytes: 4000 } });
    const packs = [['a'], ['b', 'x'.repeat(1963)], ['x'.repeat(1962)]].map((names) => names.map((n) => ({ n, v: 1 })));
    const outcomes = await Promise.allSettled(packs.map((pack) => engine.patch('/', pack)));
    expect(outcomes.map(({ reason }) => reason?.kind)).toEqual([undefined, 'invalid', undefined]);
    expect(await engine.read('/')).toEqual([...packs[0], ...packs[2]]);
  });

  test('a patch of 100,000 Records takes a few statements', async () => {
    const relay = await relayTo(await postgresUrl());
    const engine = new Engine(await openPostgres(relay.url));
    const pack = many(100_000, (v) => ({ n: `d/${v % 100}/${v}`, v }));
    let sent = '';
    relay.onSend = (bytes) => (sent += bytes.toString('latin1'));
    await engine.patch('/', pack);
    // The protocol's Execute message, which runs a statement that has parameters.
    const statements = sent.split('E\0\0\0\t\0\0\0\0\0').length - 1;
    expect(statements).toBeGreaterThan(0);
    expect(statements).toBeLessThan(15);
    expect(JSON.stringify(await engine.read('/d', 1))).toBe(JSON.stringify(pack));
  }, 90_000);

  test('a name, a moment and some levels cost no more rows than they give', async () => {
    const url = await postgresUrl();
    const store = await openPostgres(url);
    const read = async () => [
      await store.select([{ n: 'd/e/7/x' }, { n: 'd/e/f/history', t: T0 + 7 }, { path: 'd', depth: 1 }], {}),
      await store.has('d/e', {}),
      await store.children('d', 9, {}),
    ];
    // The statements get their plans while the table is empty.
    await read();
    await filled(
      store,
      many(5000, (v) => ({ n: `d/e/${v}/x`, v })),
    );
    await filled(store, [...many(5000, (v) => ({ n: 'd/e/f/history', t: T0 + v, v })), { n: 'd/e/x', v: 1 }]);
    expect(await read()).toMatchObject([{ length: 3 }, true, ['e']]);
    await store.close();

    // A session reports its statistics when it ends.
    const statistics = `SELECT n_tup_ins::int AS added, (seq_tup_read + (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes i
      WHERE i.relid = t.relid))::int AS read FROM pg_stat_user_tables t WHERE relid = 'senml_bridge_records'::regclass`;
    await eventually(async () => expect(await runSql(url, statistics)).toMatchObject([{ added: 10_001 }]));
    expect((await runSql(url, statistics))[0].read).toBeLessThan(50);
  });
});
