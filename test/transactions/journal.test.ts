import { LmdbStore } from '../../src/stores/lmdb/lmdb-store.js';
import { MemoryStore } from '../../src/stores/store.js';
import { tempDirectory } from '../support/cleanup.js';
import { eventually } from '../support/live.js';
import { filled, mountTable, openLmdb } from '../support/trees.js';
import { at, fail, gate, journalOf, NAMES, packOf, sharedStore, site } from './support.js';

describe('a patch over two peers and the store', () => {
  test('changes them all, and leaves no entry', async () => {
    const { engine, values, store } = await site();
    await engine.patch('/', packOf(1));
    expect([await values(), await journalOf(store)]).toEqual([[1, 1, 1, 1], []]);
  });

  test('creates, then updates, then deletes, each noted before it is sent', async () => {
    const { engine, one, two, store } = await site();
    const log = [];
    one.hooks.apply = two.hooks.apply = async (n, proceed) => (
      log.push([n, (await journalOf(store)).length - 1]),
      proceed()
    );
    await engine.patch('/', [
      { n: 'one/a/x', v: null },
      { n: 'one/b/x', v: 1 },
      { n: 'two/new/x', v: 1 },
    ]);
    expect(log).toEqual([
      ['two/new/x', 1],
      ['one/b/x', 2],
      ['one/a/x', 3],
    ]);
  });

  test('sends nothing if a local rule refuses', async () => {
    const { engine, one, store } = await site();
    await filled(store, [{ n: 'cnt/ty', v: 3 }]);
    one.hooks.apply = jest.fn();
    await expect(engine.patch('/', [...packOf(1), { n: 'cnt/cni', v: 1 }])).rejects.toThrow(
      'record 5 ("cnt/cni"): the attribute is read-only',
    );
    expect(one.hooks.apply).not.toHaveBeenCalled();
  });

  test.each(NAMES.slice(0, 3))('is undone when %s is refused', async (name) => {
    const { engine, one, two, values, store } = await site();
    one.hooks.apply = two.hooks.apply = at(name, () => fail('denied'));
    await expect(engine.patch('/', packOf(1))).rejects.toMatchObject({
      kind: 'denied',
      message: 'the peer says denied',
    });
    expect([await values(), await journalOf(store)]).toEqual([[0, 0, 0, 0], []]);
  });

  test('is undone when its local part has become a conflict meanwhile', async () => {
    const { engine, two, values } = await site();
    two.hooks.apply = (_n, proceed) => engine.patch('/', [{ n: 'd/x', u: 'V', v: 5 }]).then(proceed);
    await expect(engine.patch('/', packOf(1))).rejects.toMatchObject({ kind: 'conflict' });
    expect(await values()).toEqual([0, 0, 0, 0]);
  });
});

describe('a request that gets no answer', () => {
  test('is undone if it did apply', async () => {
    const { engine, two, values, store } = await site();
    two.hooks.apply = (_n, proceed) => proceed().then(() => fail('timeout'));
    await expect(engine.patch('/', packOf(1))).rejects.toMatchObject({ kind: 'timeout' });
    expect([await values(), await journalOf(store)]).toEqual([[0, 0, 0, 0], []]);
  });

  test('is undone if it applies late', async () => {
    const { engine, two, values } = await site();
    two.hooks.apply = () => fail('timeout');
    await expect(engine.patch('/', packOf(1))).rejects.toMatchObject({ kind: 'timeout' });
    await two.set('two/a/x', 1);
    await eventually(async () => expect(await values()).toEqual([0, 0, 0, 0]));
  });

  test("is still watched after a patch of its pack's other resources", async () => {
    const { engine, two, values } = await site();
    two.hooks.apply = () => fail('timeout');
    await expect(engine.patch('/', packOf(1))).rejects.toMatchObject({ kind: 'timeout' });
    await engine.patch('/', packOf(2, ['one/a/x']));
    await two.set('two/a/x', 1);
    await eventually(async () => expect(await values()).toEqual([2, 0, 0, 0]));
  });

  test('is forgotten after a while', async () => {
    const { engine, two, store } = await site(undefined, { upstreamTimeoutMs: 50 });
    two.hooks.apply = () => fail('timeout');
    await expect(engine.patch('/', packOf(1))).rejects.toMatchObject({ kind: 'timeout' });
    await eventually(async () => expect(await journalOf(store)).toEqual([]));
  });

  test('is not confused with a second try of the patch', async () => {
    const { engine, two, values, store } = await site(undefined, { upstreamTimeoutMs: 300 });
    two.hooks.apply = () => fail('timeout');
    await expect(engine.patch('/', packOf(1))).rejects.toMatchObject({ kind: 'timeout' });
    two.hooks = {};
    await engine.patch('/', packOf(1));
    await eventually(async () => expect(await journalOf(store)).toEqual([]));
    expect(await values()).toEqual([1, 1, 1, 1]);
  });
});

describe('an undo that cannot finish', () => {
  async function stuck() {
    const parts = await site();
    parts.two.hooks.apply = () => fail('invalid');
    parts.one.hooks.undo = at('one/b/x', () => fail('upstream'));
    return { ...parts, error: await parts.engine.patch('/', packOf(1), { originator: 'Cme' }).catch((error) => error) };
  }

  test('names the Records left changed, and undoes the others', async () => {
    const { error, coordinator, values } = await stuck();
    expect(error).toMatchObject({
      kind: 'invalid',
      message: expect.stringMatching(/^the peer says invalid; "one\/b\/x" may be left changed/),
    });
    expect(await coordinator.unfinished()).toEqual([{ names: ['one/b/x'], reason: 'the peer says upstream' }]);
    expect(await values()).toEqual([0, 1, 0, 0]);
  });

  test('does not keep the steps that wait behind it from being undone', async () => {
    const { engine, one, two, values } = await site(undefined, { upstreamConcurrency: 1 });
    two.hooks.apply = () => fail('invalid');
    one.hooks.undo = at('one/b/x', () => fail('denied'));
    await expect(engine.patch('/', packOf(1))).rejects.toThrow('invalid; "one/b/x" may be');
    expect(await values()).toEqual([0, 1, 0, 0]);
  });

  test("is retried, with the patch's originator", async () => {
    const { one, coordinator, values } = await stuck();
    one.hooks.undo = (_n, proceed, { originator }) => (originator === 'Cme' ? proceed() : fail('denied'));
    await eventually(async () => expect([await values(), await coordinator.unfinished()]).toEqual([[0, 0, 0, 0], []]));
  });

  test('holds up patches of its resources, and no others', async () => {
    const { engine } = await stuck();
    await expect(engine.patch('/', packOf(2, ['one/b/x']))).rejects.toThrow(
      /an earlier patch stands in the way: "one\/b\/x"/,
    );
    await engine.patch('/', packOf(2, ['one/a/x', 'one/c/x']));
  });
});

describe('taking turns', () => {
  test('an overlapping patch or read waits, and another does not', async () => {
    const { engine, two, values } = await site();
    const { reached, open, pass } = gate();
    two.hooks.apply = (_n, proceed) => pass(proceed);
    const first = engine.patch('/', packOf(1));
    await reached;
    const read = engine.fetch(
      '/',
      NAMES.map((n) => ({ n })),
    );
    await engine.patch('/', packOf(3, ['one/c/x']));
    const second = engine.patch('/', packOf(2, ['one/a/x']));
    await engine.read('/one/c');
    expect(await values()).toEqual([1, 1, 0, 0]);
    open();
    await Promise.all([first, second]);
    expect([(await read).map(({ v }) => v), await values()]).toEqual([
      [1, 1, 1, 1],
      [2, 1, 1, 1],
    ]);
  });

  test('a watcher hears nothing of a patch that is undone', async () => {
    const { engine, two } = await site();
    const watch = engine.watch('/one/a');
    await watch.next();
    const next = watch.next();
    two.hooks.apply = () => new Promise(setImmediate).then(() => fail('denied'));
    await expect(engine.patch('/', packOf(1))).rejects.toMatchObject({ kind: 'denied' });
    await engine.patch('/', packOf(2, ['one/a/x']));
    expect((await next).value).toEqual(packOf(2, ['one/a/x']));
  });
});

test('a patch that a crash cut short is undone at the next start, before anyone reads', async () => {
  const directory = tempDirectory();
  const { engine, peers, store, values } = await site(await LmdbStore.open(directory));
  const { reached, pass } = gate();
  peers.two.hooks.apply = (_n, proceed) => proceed().then(pass);
  engine.patch('/', packOf(1)).catch(() => undefined);
  await reached;
  await store.close();

  const reopened = await openLmdb(directory);
  expect(await values(reopened)).toEqual([1, 1, 1, 0]);
  const restarted = await mountTable(peers, reopened);
  expect(
    await restarted.engine.fetch(
      '/',
      NAMES.map((n) => ({ n })),
    ),
  ).toEqual(expect.arrayContaining(packOf(0)));
  expect(await journalOf(reopened)).toEqual([]);
});

test('a patch locks no entry but its own in the store', async () => {
  const { engine, store } = await site();
  const update = jest.spyOn(store, 'update');
  await engine.patch('/', packOf(1, ['one/a/x']));
  const queries = update.mock.calls.flatMap(([asked]) => asked);
  expect(new Set(queries.map(({ n }) => /^\.bridge\/journal\/\w+\/(.+)/.exec(n)[1])).size).toBe(1);
});

describe('replicas on one store', () => {
  async function replicas() {
    const shared = new MemoryStore();
    const present = new Set(['first', 'second']);
    const as = (tenant) =>
      Object.assign(Object.create(shared), {
        tenant,
        isPresent: async (each) => present.has(each),
        update: shared.update.bind(shared),
      });
    const first = await site(as('first'));
    const { reached, open, pass } = gate();
    first.two.hooks.apply = (_n, proceed) => proceed().then(pass);
    const patch = first.engine.patch('/', packOf(1));
    await reached;
    return { ...first, patch, open, present, second: (await mountTable(first.peers, as('second'))).engine };
  }

  test('that ask for the same turn at once both get it', async () => {
    const { as } = sharedStore();
    const { engine, peers, one, two, values } = await site(as('first'));
    const engines = [engine, (await mountTable(peers, as('second'))).engine];
    const seen = [];
    one.hooks.apply = two.hooks.apply = async (n, proceed) => (
      await proceed(),
      seen.push(await peers[n.slice(0, 3)].get(n))
    );
    await Promise.all([1, 2, 3, 4, 5, 6].map((v) => engines[v % 2].patch('/', packOf(v))));
    expect(seen).toEqual([...new Set(seen)].flatMap((v) => [v, v, v]));
    expect([seen.length, await values()]).toEqual([18, Array(4).fill(seen.at(-1))]);
  });

  test('take turns', async () => {
    const { patch, open, second, values, one } = await replicas();
    const later = second.patch('/', packOf(2, ['one/a/x']));
    await second.patch('/', packOf(3, ['one/c/x']));
    expect(await one.get('one/a/x')).toBe(1);
    open();
    await Promise.all([patch, later]);
    expect(await values()).toEqual([2, 1, 1, 1]);
  });

  test("finish a dead one's journal, which then cannot commit", async () => {
    const { patch, open, present, values } = await replicas();
    present.delete('first');
    await eventually(async () => expect(await values()).toEqual([0, 0, 0, 0]));
    open();
    await expect(patch).rejects.toMatchObject({ kind: 'unavailable' });
    expect(await values()).toEqual([0, 0, 0, 0]);
  });
});
