import { Engine, MemoryTree, simpleTree } from '../../src/engine/index.js';

describe('another path for a resource', () => {
  const A = { n: 'site/d/a', v: 1 };
  const aliased = (options) => {
    const tree = Object.assign(new MemoryTree([A]), { resolve: async (path) => path.replace(/^(id1|-\/d)/, 'site/d') });
    return new Engine(tree, options);
  };

  test('gives Records under the names that were asked for', async () => {
    expect(await aliased().fetch('/', [{ n: 'id1/a' }, { n: 'site/d/a' }])).toEqual([{ n: 'id1/a', v: 1 }, A]);
    expect(await aliased().read('/id1')).toEqual([{ n: 'id1/a', v: 1 }]);
  });

  test("gives the tree's own names where it cannot start a name", async () => {
    expect(await aliased().read('/-/d')).toEqual([A]);
    expect(await aliased().fetch('/-/d', [{ n: 'site/d/a' }])).toEqual([A]);
  });

  test('reaches the same Record within one patch', async () => {
    const engine = aliased();
    await engine.patch('/', [
      { n: 'id1/b', v: 2 },
      { n: 'site/d/b', v: 3 },
    ]);
    expect(await engine.read('/site/d')).toEqual([A, { n: 'site/d/b', v: 3 }]);
  });

  test('does not get round the access hook', async () => {
    const engine = aliased({ access: (_action, name) => name !== 'site/d/a' });
    await expect(engine.fetch('/', [{ n: 'id1/a' }])).rejects.toMatchObject({ kind: 'denied' });
    await expect(engine.patch('/', [{ n: 'id1/a', v: 2 }])).rejects.toThrow('record 1 ("id1/a"): may not be written');
  });
});

describe('the lwm2m dialect', () => {
  const RECORDS = ['/3/0/0', '/3/0/9', '/3/1/0', '/30/0/0'].map((n, v) => ({ n, v }));
  const fetched = (target, ...names) =>
    new Engine(new MemoryTree(RECORDS), { dialect: 'lwm2m' }).fetch(
      target,
      names.map((n) => ({ n })),
    );

  test('a name selects its subtree by whole segments, each Record once', async () => {
    expect(await fetched('/', '/3/0/9', '/3')).toEqual(RECORDS.slice(0, 3));
    expect(await fetched('/', '/')).toEqual(RECORDS);
  });

  test('a subtree is cut to the target', async () => {
    expect(await fetched('/3/0', '/3', '/30')).toEqual(RECORDS.slice(0, 2));
    expect(await fetched('/3/0', '/3/0')).toEqual(RECORDS.slice(0, 2));
  });
});

describe('size', () => {
  const COUNT = 100_000;
  const many = (make) => Array.from({ length: COUNT }, (_, i) => make(i));

  // Quadratic work would take these far past the time that a test is given.
  test.each([
    ['times', (i) => ({ t: 2 ** 30 + i })],
    ['falling times', (i) => ({ t: 2 ** 30 - i })],
    ['units', (i) => ({ u: `u${i}` })],
  ])('a full pack of one name with distinct %s is patched and fetched', async (_what, fields) => {
    const engine = new Engine(new MemoryTree());
    await engine.patch(
      '/',
      many((i) => ({ n: 'd/a', v: i, ...fields(i) })),
    );
    expect(
      await engine.fetch(
        '/',
        many((i) => ({ n: 'd/a', ...fields(i) })),
      ),
    ).toHaveLength(COUNT);
    expect(
      await engine.fetch(
        '/',
        many(() => ({ n: 'd/a' })),
      ),
    ).toHaveLength(COUNT);
  });

  test.each([3, 300])('a history that comes in no order, %i Records at a time, is read by time', async (size) => {
    const engine = new Engine(new MemoryTree());
    const history = many((i) => ({ n: 'd/a', t: 2 ** 30 + ((i * 7) % 600), v: i })).slice(0, 600);
    for (let end = size; end <= history.length; end += size) {
      await engine.patch('/', history.slice(end - size, end));
      const newest = history
        .slice(0, end)
        .toSorted((a, b) => a.t - b.t)
        .slice(-2);
      expect(new Set(await engine.fetch('/', [{ n: 'd/a' }], {}, { last: 2 }))).toEqual(new Set(newest));
    }
  });

  test('a result over the limit is refused by name', async () => {
    const engine = new Engine(
      new MemoryTree([
        { n: 'a', v: 1 },
        { n: 'b', v: 2 },
      ]),
      { limits: { records: 1 } },
    );
    await expect(engine.read('/')).rejects.toThrow('the result exceeds the limit of 1 records (limits.records)');
  });
});

test('a tree with no `write` is read-only', async () => {
  await expect(new Engine(simpleTree({ read: () => [] })).patch('/', [{ n: 'a', v: 1 }])).rejects.toMatchObject({
    kind: 'not-allowed',
  });
});

describe('a collection', () => {
  const RECORDS = ['room/n', 'light/1/value', 'light/1/timer/value', 'light/2/value'].map((n, v) => ({ n, v }));
  const collections = {
    membersOf: async (path) => (path === 'room' ? ['light/1'] : undefined),
    synonymOf: async () => undefined,
  };
  const engineOf = () => new Engine(new MemoryTree(RECORDS), { collections });

  test("is read as its members' Records", async () => {
    expect(await engineOf().read('/room')).toEqual([RECORDS[1]]);
  });

  test('has its members in its Target Pack, and nothing else', async () => {
    expect(
      await engineOf().fetch(
        '/room',
        RECORDS.map(({ n }) => ({ n })),
      ),
    ).toEqual(RECORDS.slice(0, 3));
    await expect(engineOf().patch('/room', RECORDS)).rejects.toMatchObject({ kind: 'denied', place: { record: 4 } });
  });
});

test('a precondition must still hold at the moment of the update', async () => {
  const engine = new Engine(new MemoryTree([{ n: 'd/a', v: 1 }]));
  const holds = () => engine.patch('/', [{ n: 'd/b', v: 2 }]).then(() => true);
  await expect(engine.patch('/d', [{ n: 'd/a', v: 3 }], {}, { depth: 0, holds })).rejects.toMatchObject({
    kind: 'precondition',
  });
  expect(await engine.read('/d')).toEqual([
    { n: 'd/a', v: 1 },
    { n: 'd/b', v: 2 },
  ]);
});

test("changing an unknown field's content in a result does not change the tree's", async () => {
  const record = () => ({ n: 'd/a', v: 1, notes: { tags: [{ a: 1 }], key: Buffer.from([1]) } });
  const engine = new Engine(new MemoryTree([record()]));
  const [{ notes }] = await engine.read('/d');
  notes.tags[0].a = notes.key[0] = 2;
  expect(await engine.read('/d')).toEqual([record()]);
});

test("changing a result does not change the tree's Records", async () => {
  const engine = new Engine(new MemoryTree([{ n: 'd/a', v: 1 }]));
  (await engine.read('/d'))[0].v = 2;
  (await engine.fetch('/d', [{ n: 'd/a' }]))[0].v = 3;
  expect(await engine.read('/d')).toEqual([{ n: 'd/a', v: 1 }]);
});
