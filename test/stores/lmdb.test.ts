import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { open } from 'lmdb';
import { Engine } from '../../src/engine/index.js';
import { LmdbStore } from '../../src/stores/lmdb/lmdb-store.js';
import { tempDirectory, tempFile } from '../support/cleanup.js';
import { serveCli } from '../support/cli.js';
import { filled, openLmdb } from '../support/trees.js';

test('a store opens again with its Records, and goes on in their order', async () => {
  const directory = join(tempDirectory(), 'with.dot');
  const first = await LmdbStore.open(directory);
  await new Engine(first).patch('/', [{ n: 'd/z', v: 1 }]);
  await first.close();

  const engine = new Engine(await openLmdb(directory));
  await engine.patch('/', [{ n: 'd/a', v: 2 }]);
  expect(await engine.read('/d')).toEqual([
    { n: 'd/z', v: 1 },
    { n: 'd/a', v: 2 },
  ]);
});

test('a patch that was acknowledged survives a kill, and --load leaves it alone', async () => {
  const args = [
    '--data',
    tempDirectory(),
    '--load',
    tempFile([
      { n: 'd/a', v: 1 },
      { n: 'd/b', v: 1 },
    ]),
  ];
  const first = await serveCli(args);
  expect(
    (
      await first.patch('/d', [
        { n: 'd/a', v: 2 },
        { n: 'd/b', v: null },
      ])
    ).status,
  ).toBe(204);
  await first.stop('SIGKILL');
  expect((await (await serveCli(args)).get('/d')).records).toEqual([{ n: 'd/a', v: 2 }]);
});

test.each([
  ['a directory', 'short'],
  ['a directory whose path is too long for a socket', 'x'.repeat(200)],
])('a second bridge on %s is refused while the first lives, and only so long', async (_kind, name) => {
  const directory = join(tempDirectory(), name);
  const first = await serveCli(['--data', directory]);
  await expect(LmdbStore.open(directory)).rejects.toThrow(/cannot open the store in .*another bridge is using it/);
  expect((await first.patch('/', [{ n: 'd/a', v: 1 }])).status).toBe(204);
  await first.stop('SIGKILL');
  await (await LmdbStore.open(directory)).close();
  expect(readdirSync(directory).sort()).toEqual(['data.mdb', 'lock.mdb']);
});

test('of bridges that start on a directory together, one runs', async () => {
  const directory = tempDirectory();
  const starts = await Promise.allSettled([1, 2, 3].map(() => serveCli(['--data', directory])));
  expect(starts.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected', 'rejected']);
});

test('a store of a newer format is refused by name', async () => {
  const path = tempDirectory();
  const raw = open({ path, noSubdir: false });
  await raw.openDB('meta', { encoding: 'json' }).put('format', 2);
  await raw.close();
  await expect(LmdbStore.open(path)).rejects.toThrow(/it has format 2, and this release reads format 1/);
});

test('a file in the place of the directory is named', async () => {
  await expect(LmdbStore.open(join(tempFile('text', 'taken'), 'store'))).rejects.toThrow(
    /cannot open the store in .*taken/,
  );
});

test('a name too long for a key refuses the whole patch, and matches nothing in a Fetch', async () => {
  const engine = new Engine(await openLmdb(), { limits: { nameBytes: 4000 } });
  const [longest, tooLong] = [1962, 1963].map((length) => 'a'.repeat(length));
  await expect(
    engine.patch('/', [
      { n: 'b', v: 1 },
      { n: tooLong, v: 1 },
    ]),
  ).rejects.toThrow(/record 2 .*over 1962 bytes/);
  await engine.patch('/', [{ n: longest, t: 2 ** 30, v: 1 }]);
  expect(await engine.fetch('/', [{ n: 'b' }, { n: tooLong }, { n: longest, t: 2 ** 30 }])).toHaveLength(1);
});

test('a read stops at the limit of records', async () => {
  const records = [1, 2, 3].map((v) => ({ n: `d/${v}`, v }));
  const store = await filled(await openLmdb(undefined, { limits: { records: 2 } }), records);
  await expect(store.select([{ path: 'd', depth: 0 }], {})).rejects.toThrow('limit of 2 records (limits.records)');
});

test('reads that run all through patches never outlast one with what it replaced', async () => {
  const store = await openLmdb();
  const engine = new Engine(store);
  const views = () =>
    Promise.all([
      store.select([{ n: 'd/e/a' }], {}),
      store.select([{ path: 'd/e', depth: 0 }], {}),
      store.has('d/e'),
      store.has('d'),
    ]);
  let isWriting = true;
  const reader = (async () => {
    while (isWriting) await Promise.all([views(), setImmediate()]);
  })();

  try {
    for (let round = 0; round < 90; round++) {
      const v = round % 3 === 2 ? null : round;
      await engine.patch('/', [{ n: 'd/e/a', v }]);
      const records = v === null ? [] : [{ n: 'd/e/a', v }];
      expect(await views()).toEqual([records, records, v !== null, v !== null]);
    }
  } finally {
    isWriting = false;
    await reader;
  }
});

test('each transaction of one commit sees the one before it', async () => {
  const store = await openLmdb();
  const engine = new Engine(store);
  await engine.patch('/', [{ n: 'd/a', v: 0 }]);
  const increment = ([before]) => [{ before, after: { n: before.n, v: before.v + 1 } }];
  await Promise.all(Array.from({ length: 50 }, () => store.update([{ n: 'd/a' }], increment)));
  expect(await engine.fetch('/', [{ n: 'd/a' }])).toEqual([{ n: 'd/a', v: 50 }]);
});

test('a store that is being closed finishes its updates, and refuses more', async () => {
  const directory = tempDirectory();
  const store = await LmdbStore.open(directory);
  const records = Array.from({ length: 5000 }, (_, v) => ({ n: `d/${v}`, v }));
  await Promise.all([filled(store, records), store.close()]);
  for (const attempt of [filled(store, records), store.select([{ n: 'd/1' }], {}), store.has('d')])
    await expect(attempt).rejects.toMatchObject({ kind: 'unavailable' });
  expect(await (await openLmdb(directory)).select([{ path: 'd', depth: 0 }], {})).toHaveLength(5000);
});
