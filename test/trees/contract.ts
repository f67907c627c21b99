import { Engine } from '../../src/engine/index.js';

const T0 = 1_700_000_000;

/**
 * What every tree that can be read must do. `create` gets Records below `root`, none with a time, and resolves to
 * the tree. A tree may show more attributes than it was given, as a CSE does.
 */
export function readingContract(create, { root = 'site', context = {} } = {}) {
  const given = [
    { n: `${root}/a/x`, v: 1 },
    { n: `${root}/a/y`, vs: 'two' },
    { n: `${root}/a/x/x`, vb: true },
    { n: `${root}/a/x/deep/x`, v: 4 },
    { n: `${root}/a-b/x`, v: 5 },
    { n: `${root}/ab/x`, v: 6 },
  ];
  const open = async () => new Engine(await create(given));
  const own = (records) => records.filter(({ n }) => /\/[xy]$/.test(n));

  test('a Fetch gets the named Records, and not a child of the same name', async () => {
    const pack = [{ n: `${root}/a/x` }, { n: `${root}/a/none` }, { n: `${root}/none/x` }, { n: `${root}/ab/x` }];
    expect(await (await open()).fetch(root, pack, context)).toEqual([given[0], given[5]]);
  });

  test.each([
    [0, 2],
    [1, 3],
    [2, 4],
    [Infinity, 4],
  ])('a read to depth %d stays within whole segments', async (depth, count) => {
    expect(own(await (await open()).read(`${root}/a`, depth, context))).toEqual(given.slice(0, count));
  });

  test('a read goes on to the siblings of a resource whose children are too deep', async () => {
    expect(own(await (await open()).read(root, 1, context))).toEqual([given[0], given[1], given[4], given[5]]);
  });

  test('a target with nothing at or below it is not found', async () => {
    const engine = await open();
    await expect(engine.read(`${root}/a/y`, 0, context)).rejects.toMatchObject({ kind: 'not-found' });
    await expect(engine.fetch(`${root}/b`, [{ n: `${root}/b/x` }], context)).rejects.toMatchObject({
      kind: 'not-found',
    });
  });
}

/** What every tree must do that stores any Record. */
export function storingContract(create) {
  const open = async (records = [], options = {}) => new Engine(await create(records), options);
  const all = (engine) => engine.read('/', Infinity);

  readingContract(create);

  test('keeps the order of addition, and a replaced Record its place', async () => {
    const engine = await open([
      { n: 'z/b', v: 1 },
      { n: 'a/z', v: 2 },
      { n: 'z/a', v: 3 },
    ]);
    await engine.patch('/', [
      { n: 'b', v: 4 },
      { n: 'z/b', vs: 'new' },
    ]);
    expect(await all(engine)).toEqual([
      { n: 'z/b', vs: 'new' },
      { n: 'a/z', v: 2 },
      { n: 'z/a', v: 3 },
      { n: 'b', v: 4 },
    ]);
  });

  test('keeps every field exactly', async () => {
    const records = [
      { n: 'd/big', v: 2n ** 64n - 1n, s: -(2n ** 63n) },
      { n: 'd/float', v: 2 ** 70, ut: 0.1, u: 'Cel', t: T0 + 0.000001 },
      { n: 'd/text', vs: 'é\0\u{1F4A1}"' },
      { n: 'd/data', vd: '-_8', ct: 'image/png', bver: 26 },
      { n: 'd/own', v: 1, ext_: { list: [null, Buffer.of(1, 2)] } },
      JSON.parse('{"n":"d/__proto__","v":1,"__proto__":{"a":1}}'),
    ];
    const engine = await open();
    await engine.patch('/', records.slice(0, 3));
    for (const record of records.slice(3)) await engine.patch('/', [record]);
    const stored = await all(engine);
    expect(stored).toEqual(records);
    expect(Object.keys(stored[5])).toContain('__proto__');
  });

  test('selects from a history by time, to just under a microsecond', async () => {
    const history = Array.from({ length: 30 }, (_, i) => ({ n: 'd/a', t: T0 + ((i * 7) % 30) / 1e6, v: i }));
    const engine = await open(history);
    for (const record of history) expect(await engine.fetch('/', [{ n: 'd/a', t: record.t }])).toEqual([record]);
    expect(await engine.fetch('/', [{ n: 'd/a', t: T0 - 5e-7 }])).toEqual([history[0]]);
    expect(await engine.fetch('/', [{ n: 'd/a' }])).toEqual(history);
  });

  test('a replacement that has no time takes the time away', async () => {
    const engine = await open([
      { n: 'd/a', t: T0, u: 'V', v: 1 },
      { n: 'd/b', v: 2 },
    ]);
    await engine.patch('/', [{ n: 'd/a', v: 3 }]);
    expect(await all(engine)).toEqual([
      { n: 'd/a', v: 3 },
      { n: 'd/b', v: 2 },
    ]);
  });

  test('holds Records that are alike in name and time', async () => {
    const twins = [
      { n: 'd/a', t: T0, v: 1 },
      { n: 'd/a', t: T0, v: 1 },
    ];
    expect(await all(await open(twins))).toEqual(twins);
  });

  test('a resource goes with its last Record', async () => {
    const engine = await open([{ n: 'd/e/a', v: 1 }]);
    expect(await engine.read('/d')).toEqual([]);
    await engine.patch('/', [{ n: 'd/e/a', v: null }]);
    await expect(engine.read('/d')).rejects.toMatchObject({ kind: 'not-found' });
  });

  test('a refused patch changes nothing', async () => {
    const records = [
      { n: 'd/a', t: T0, v: 1 },
      { n: 'd/a', t: T0 + 1, v: 2 },
    ];
    const engine = await open(records);
    await expect(
      engine.patch('/', [
        { n: 'd/b', v: 1 },
        { n: 'd/a', v: 3 },
      ]),
    ).rejects.toMatchObject({ kind: 'conflict' });
    expect(await all(engine)).toEqual(records);
  });

  test('concurrent updates each see the one before', async () => {
    const tree = await create([{ n: 'd/count', v: 0 }]);
    const increment = (current) =>
      current.filter(({ n }) => n === 'd/count').map((before) => ({ before, after: { ...before, v: before.v + 1 } }));
    await Promise.all(Array.from({ length: 40 }, () => tree.update([{ n: 'd/count' }], increment, {})));
    expect(await all(new Engine(tree))).toEqual([{ n: 'd/count', v: 40 }]);
  });

  test('a Fetch never sees half of a patch', async () => {
    const engine = await open([
      { n: 'a/x', v: 0 },
      { n: 'b/x', v: 0 },
    ]);
    const write = async () => {
      for (let v = 1; v <= 20; v++)
        await engine.patch('/', [
          { n: 'a/x', v },
          { n: 'b/x', v },
        ]);
    };
    const read = async () => {
      for (let seen = 0; seen < 20; await new Promise(setImmediate)) {
        const [a, b] = await engine.fetch('/', [{ n: 'a/x' }, { n: 'b/x' }]);
        expect(b.v).toBe((seen = a.v));
      }
    };
    await Promise.all([write(), read()]);
  });

  test('a name with a leading slash and the same without are one Record', async () => {
    const engine = await open([{ n: '/3/0/9', v: 1 }], { dialect: 'lwm2m' });
    await engine.patch('/3', [{ n: '3/0/9', v: 2 }]);
    expect(await engine.fetch('/3/0', [{ n: '/3/0/9' }])).toEqual([{ n: '3/0/9', v: 2 }]);
  });

  test('lists the children of a path, each once', async () => {
    const names = ['d/a/x', 'd/a-b/x', 'd/a/e/x', 'd/b/e/x', 'd/x', 'e/x', '.bridge/x'];
    const tree = await create(names.map((n) => ({ n, v: 1 })));
    expect(await tree.children('d', 10, {})).toEqual(['a', 'a-b', 'b']);
    expect(await tree.children('d', 2, {})).toEqual(['a', 'a-b']);
    expect((await tree.children('', 10, {})).filter((child) => child !== 'other')).toEqual(['d', 'e']);
  });

  test('a watch hears once of a patch that changes its selection, and of no other', async () => {
    const engine = await open([
      { n: 'd/a', v: 1 },
      { n: 'd/b', v: 1 },
    ]);
    const [named, below] = [
      engine.watch('/', { pack: [{ n: 'd/a' }, { n: 'd/c' }] }),
      engine.watch('/d', { depth: 1 }),
    ];
    await Promise.all([named.next(), below.next()]);
    const next = named.next();
    await engine.patch('/', [
      { n: 'd/b', v: 2 },
      { n: 'd/a', v: 1 },
    ]);
    expect((await below.next()).value).toEqual([
      { n: 'd/a', v: 1 },
      { n: 'd/b', v: 2 },
    ]);
    await engine.patch('/', [
      { n: 'd/a', v: null },
      { n: 'd/c', v: 3 },
    ]);
    expect((await next).value).toEqual([{ n: 'd/c', v: 3 }]);
    await below.next();
    await engine.patch('/', [{ n: 'd/e/a', v: 4 }]);
    expect((await below.next()).value.at(-1)).toEqual({ n: 'd/e/a', v: 4 });
    await Promise.all([named.return(), below.return()]);
  });

  test("the root does not show the bridge's private Records", async () => {
    expect(
      await all(
        await open([
          { n: '.bridge/x/y', v: 1 },
          { n: '0/a', v: 2 },
        ]),
      ),
    ).toEqual([{ n: '0/a', v: 2 }]);
  });
}
