import { Engine, MemoryTree } from '../../src/engine/index.js';

const T0 = 1_700_000_000;
const A = { n: 'd/a', v: 1 };
const B = { n: 'd/b', v: 2 };
const HISTORY = [
  { n: 'd/h', t: T0, u: 'Cel', v: 20 },
  { n: 'd/h', t: T0, u: '%RH', v: 40 },
  { n: 'd/h', t: T0 + 60, u: 'Cel', v: 21 },
];

const engineOf = (records, options) => new Engine(new MemoryTree(records), options);
const fetched = (pack, records = [A, B, ...HISTORY]) => engineOf(records).fetch('/', pack);

async function patched(pack, records = [A, B]) {
  const engine = engineOf(records);
  await engine.patch('/', pack);
  return engine.read('/', Infinity);
}

describe('3.1 FETCH', () => {
  test('names are matched in their resolved form', async () => {
    expect(await fetched([{ bn: 'd/', n: 'b' }, { bn: 'd/a' }])).toEqual([A, B]);
  });

  test('a name matches exactly, and is no prefix', async () => {
    expect(await fetched([{ n: 'd' }, { n: 'd/' }, { n: 'd/A' }])).toEqual([]);
  });

  test('a Fetch Pack must hold a Fetch Record', async () => {
    await expect(fetched([])).rejects.toMatchObject({ kind: 'invalid' });
  });

  test('a Fetch Record must hold a name or a base name', async () => {
    await expect(fetched([{ bn: 'd/h' }, { t: T0 }])).rejects.toThrow('record 2: a Fetch Record must hold "n" or "bn"');
  });

  test.each([
    ['no time or unit matches every Record of the name', {}, HISTORY],
    ['a time narrows the selection', { t: T0 }, HISTORY.slice(0, 2)],
    ['a base time is a time', { bt: T0 + 60 }, [HISTORY[2]]],
    ['a unit narrows the selection', { u: 'Cel' }, [HISTORY[0], HISTORY[2]]],
    ['a time and a unit must both be equal', { bt: T0 - 1, t: 1, bu: '%RH' }, [HISTORY[1]]],
    ['no match gives an empty pack', { t: T0 + 60, u: '%RH' }, []],
  ])('%s', async (_rule, fields, expected) => {
    expect(await fetched([{ n: 'd/h', ...fields }])).toEqual(expected);
  });

  test('a time does not match a Record that has none', async () => {
    expect(
      await fetched([
        { n: 'd/a', t: 0 },
        { n: 'd/b', t: T0 },
      ]),
    ).toEqual([]);
  });

  test('an inexact sum of base time and time matches', async () => {
    const record = { n: 'd/a', t: 1700000000.2, v: 1 };
    expect(await fetched([{ n: 'd/a', bt: 1700000000.1, t: 0.1 }], [record])).toEqual([record]);
  });

  test("each Target Record comes once, in the target's order", async () => {
    expect(await fetched([{ n: 'd/h', u: 'Cel' }, { n: 'd/h' }, { n: 'd/a' }, { n: 'd/a' }])).toEqual([A, ...HISTORY]);
  });

  test.each([
    { v: 1 },
    { v: null },
    { vs: '' },
    { vb: false },
    { vd: '' },
    { s: 0 },
    { ut: 1 },
    { bv: 0 },
    { bver: 10 },
    { x: 1 },
  ])('a Fetch Record with the other field %j is refused', async (fields) => {
    const place = { record: 2, field: Object.keys(fields)[0] };
    await expect(fetched([{ n: 'd/a' }, { n: 'd/b', ...fields }])).rejects.toMatchObject({ kind: 'invalid', place });
  });
});

describe('3.2 (i)PATCH', () => {
  test('a Target Record is replaced whole', async () => {
    expect(await patched([{ n: 'd/a', vs: 'x' }], [{ ...A, u: 'V', ut: 5, ext: 1 }, B])).toEqual([
      { n: 'd/a', vs: 'x' },
      B,
    ]);
  });

  test('a Patch Record that matches nothing is added', async () => {
    const added = [
      { n: 'd/c', s: 3 },
      { n: 'd/a', t: T0, v: 4 },
      { n: 'd/b', u: 'V', v: 5 },
    ];
    expect(await patched(added)).toEqual([A, B, ...added]);
  });

  test('a null value removes the match, and is never added', async () => {
    expect(
      await patched([
        { bn: 'd/', bv: 5, n: 'a', v: null },
        { n: 'none', v: null },
      ]),
    ).toEqual([B]);
  });

  test.each([{ v: 1 }, { v: null }, { t: T0, v: 1 }, { u: 'Cel', v: 1 }])(
    '%j may match only one Target Record',
    async (fields) => {
      const place = { record: 2, name: 'd/h' };
      await expect(patched([{ bn: 'd/' }, { n: 'h', ...fields }], HISTORY)).rejects.toMatchObject({
        kind: 'conflict',
        place,
      });
    },
  );

  test.each([[[{ n: 'd/a' }]], [[{ n: 'd/a', bv: 1 }]], [[]], [[{ bn: 'd/' }]]])(
    'a Patch Pack needs Records with a value or a sum: %j',
    async (pack) => {
      await expect(patched(pack)).rejects.toMatchObject({ kind: 'invalid' });
    },
  );

  test('Patch Records apply in sequence', async () => {
    const pack = [
      { n: 'd/c', v: 1 },
      { n: 'd/c', v: 2 },
      { n: 'd/a', v: null },
      { n: 'd/a', v: 3 },
      { n: 'd/b', v: 4 },
      { n: 'd/b', v: null },
    ];
    expect(await patched(pack)).toEqual([
      { n: 'd/c', v: 2 },
      { n: 'd/a', v: 3 },
    ]);
  });

  test('a Record that the pack itself added counts as a match', async () => {
    await expect(
      patched([
        { n: 'd/a', t: T0, v: 1 },
        { n: 'd/a', v: 2 },
      ]),
    ).rejects.toMatchObject({ kind: 'conflict' });
  });

  test('one invalid Record leaves the Target Pack as it was', async () => {
    const engine = engineOf([A, B]);
    await expect(
      engine.patch('/', [
        { n: 'd/a', v: 9 },
        { n: 'd/b', vb: 1 },
      ]),
    ).rejects.toThrow('record 2, field "vb"');
    expect(await engine.read('/d')).toEqual([A, B]);
  });

  test('a relative time is stored as an absolute one', async () => {
    const [{ t }] = await patched([{ n: 'd/a', t: -3600, v: 1 }], []);
    expect(Math.abs(Date.now() / 1000 - 3600 - t)).toBeLessThan(60);
  });
});

describe('5 Extensibility', () => {
  test('unknown fields are kept, even those that must be understood', async () => {
    const record = { n: 'd/a', v: 1, note: [1, { a: null }], must_: true };
    expect(await patched([record])).toEqual([record, B]);
  });
});

describe('6 Security', () => {
  const RECORDS = [A, { n: 'd/e/a', v: 3 }, { n: 'd2/a', v: 4 }, { n: 'd', v: 5 }];

  test('a name outside the target matches nothing', async () => {
    expect(
      await engineOf(RECORDS).fetch(
        '/d',
        RECORDS.map(({ n }) => ({ n })),
      ),
    ).toEqual(RECORDS.slice(0, 2));
  });

  test.each(['d2/a', 'd', 'e/d/a'])('the name %s outside the target refuses a patch', async (n) => {
    const engine = engineOf(RECORDS);
    await expect(
      engine.patch('/d', [
        { n: 'd/a', v: 9 },
        { n, v: 9 },
      ]),
    ).rejects.toMatchObject({ kind: 'denied', place: { record: 2, name: n } });
    expect(await engine.read('/', Infinity)).toEqual(RECORDS);
  });

  test('dot segments get no special interpretation', async () => {
    expect(await engineOf(RECORDS).fetch('/d', [{ n: 'd/../d2/a' }, { n: 'd/./a' }])).toEqual([]);
  });

  describe('access is judged for each Record', () => {
    const access = async (action, name, { originator }) =>
      originator === 'Cowner' || (action === 'read' && name === 'd/a');

    test('what may not be read is left out', async () => {
      const engine = engineOf([A, B], { access });
      expect(await engine.fetch('/', [{ n: 'd/a' }, { n: 'd/b' }])).toEqual([A]);
      expect(await engine.read('/d')).toEqual([A]);
      expect(await engine.read('/d', 0, { originator: 'Cowner' })).toEqual([A, B]);
    });

    test('a Fetch of which nothing may be read is denied, whether or not the Records exist', async () => {
      for (const n of ['d/b', 'd/none']) {
        await expect(engineOf([A, B], { access }).fetch('/', [{ n }])).rejects.toMatchObject({ kind: 'denied' });
      }
    });

    test('one Record that may not be written refuses the patch', async () => {
      const engine = engineOf([A, B], { access: (action, name) => action === 'read' || name === 'd/a' });
      await expect(
        engine.patch('/', [
          { n: 'd/a', v: 9 },
          { n: 'd/b', v: 9 },
        ]),
      ).rejects.toThrow('record 2 ("d/b"): may not be written');
      expect(await engine.read('/d')).toEqual([A, B]);
    });

    test('a subtree is judged Record by Record', async () => {
      expect(await engineOf([A, B], { access, dialect: 'lwm2m' }).fetch('/', [{ n: '/d' }])).toEqual([A]);
    });
  });
});
