import { divisible } from '../../../src/base/work.js';
import { Engine } from '../../../src/engine/index.js';
import { PostgresStore } from '../../../src/stores/postgres/postgres-store.js';
import { startBridge } from '../../support/bridge.js';
import { eventually } from '../../support/live.js';
import { describePostgres, openPostgres, POSTGRES_URL, postgresUrl, relayTo, runSql } from '../../support/postgres.js';
import { filled, openLmdb } from '../../support/trees.js';

const T0 = 1_700_000_000;
const many = (length, recordOf) => Array.from({ length }, (_, i) => recordOf(i));

/** How many statements with parameters an operation runs. Each is an Execute message of the protocol. */
async function statementsOf(relay, operation) {
  let sent = '';
  relay.onSend = (bytes) => (sent += bytes.toString('latin1'));
  await operation();
  return sent.split('E\0\0\0\t\0\0\0\0\0').length - 1;
}

describePostgres('the PostgreSQL store', () => {
  test('opens again with its Records, and goes on in their order', async () => {
    const url = await postgresUrl();
    await (await filled(await openPostgres(url), [{ n: 'd/z', v: 1 }])).close();
    const store = await filled(await openPostgres(url), [{ n: 'd/a', v: 2 }]);
    expect((await new Engine(store).read('/d')).map(({ n }) => n)).toEqual(['d/z', 'd/a']);
  });

  test('does not fall silent in a transaction whose plan takes long', async () => {
    const store = await openPostgres();
    let isHeard = false;
    function* longPlan() {
      while (!isHeard) yield;
      return [{ after: { n: 'd/x', v: 1 } }];
    }
    const update = store.update([], divisible(longPlan), {});
    const waiting = "SELECT FROM pg_stat_activity WHERE state = 'idle in transaction' AND query = 'SELECT'";
    await eventually(async () => expect(await runSql(POSTGRES_URL, waiting)).not.toEqual([])).finally(
      () => (isHeard = true),
    );
    await update;
    expect(await store.has('d', {})).toBe(true);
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
    const statements = await statementsOf(relay, () => engine.patch('/', pack));
    expect(statements).toBeGreaterThan(0);
    expect(statements).toBeLessThan(15);
    expect(JSON.stringify(await engine.read('/d', 1))).toBe(JSON.stringify(pack));
  }, 90_000);

  test('a pack that names 21,000 resources takes a few statements', async () => {
    const relay = await relayTo(await postgresUrl());
    const { engine } = await startBridge({ data: relay.url });
    const pack = many(21_000, (v) => ({ n: `d${v}/e/x`, v }));
    const names = pack.flatMap(({ n }) => [{ n }, { n: n.replace('/x', '/la/con') }]);
    let found;
    const counts = [
      await statementsOf(relay, () => engine.patch('/', pack)),
      await statementsOf(relay, async () => (found = await engine.fetch('/', names))),
    ];
    expect(JSON.stringify(found)).toBe(JSON.stringify(pack));
    // The bridge also looks at its journal twice a second, which the margin allows for.
    for (const count of counts) expect(count).toBeLessThan(100);
  }, 90_000);

  test('reads that share a statement each have their own Records and their own limit', async () => {
    const store = await openPostgres(undefined, { limits: { records: 2 } });
    await filled(
      store,
      ['a/1', 'a/2', 'b/1', 'b/2', 'c/1', 'c/2', 'c/3'].map((n) => ({ n, v: 1 })),
    );
    const context = {};
    const reads = ['a', 'c', 'none', 'b', 'a'].map((path) => store.select([{ path, depth: 0 }], context));
    const outcomes = await Promise.allSettled(reads);
    expect(outcomes.map(({ value, reason }) => value?.map(({ n }) => n).join() ?? reason.kind)).toEqual([
      'a/1,a/2',
      'too-large',
      '',
      'b/1,b/2',
      'a/1,a/2',
    ]);
    expect(await Promise.all(['a', 'none', 'c', 'a'].map((path) => store.has(path, context)))).toEqual([
      true,
      false,
      true,
      true,
    ]);
  });

  test('names a full disk, goes on reading, and knows when there is room again', async () => {
    const url = await postgresUrl();
    const store = await filled(await openPostgres(url), [{ n: 'd/a', v: 1 }]);
    await runSql(
      url,
      `CREATE FUNCTION refuse() RETURNS trigger AS $$ BEGIN RAISE disk_full; END $$ LANGUAGE plpgsql;
       CREATE TRIGGER no_room BEFORE INSERT ON senml_bridge_records EXECUTE FUNCTION refuse()`,
    );
    const full = { kind: 'unavailable', message: 'the store cannot write: its disk is full' };
    await expect(filled(store, [{ n: 'd/b', v: 1 }])).rejects.toMatchObject(full);
    await expect(store.checkWrites()).rejects.toMatchObject(full);
    await runSql(url, 'DROP FUNCTION refuse CASCADE');
    await store.checkWrites();
    expect(await runSql(url, 'SELECT count(*)::int FROM senml_bridge_records')).toEqual([{ count: 1 }]);
  });

  test('adds Records after those that release 0.1.0 has added meanwhile', async () => {
    const url = await postgresUrl();
    const store = await filled(await openPostgres(url), [{ n: 'd/a', v: 1 }]);
    // That release numbers a Record by the table alone, which leaves the counter behind.
    await runSql(url, 'UPDATE senml_bridge_records SET sequence = sequence + 1');
    await filled(store, [{ n: 'd/b', v: 1 }]);
    expect((await new Engine(store).read('/d')).map(({ n }) => n)).toEqual(['d/a', 'd/b']);
  });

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
