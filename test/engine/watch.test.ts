import { Engine, MemoryTree, simpleTree } from '../../src/engine/index.js';
import { follow } from '../../src/engine/watch.js';

const A = { n: 'd/a', v: 0 };

test('a slow reader gets the latest state, at the cost of one read', async () => {
  const tree = new MemoryTree([A]);
  const engine = new Engine(tree);
  const watch = engine.watch('/d');
  await watch.next();
  for (let v = 1; v <= 100; v++) await engine.patch('/', [{ ...A, v }]);
  const select = jest.spyOn(tree, 'select');
  expect((await watch.next()).value).toEqual([{ ...A, v: 100 }]);
  expect(select).toHaveBeenCalledTimes(1);
});

test('a patch elsewhere, or a refused one, causes no read', async () => {
  const tree = new MemoryTree([A]);
  const [engine, controller] = [new Engine(tree), new AbortController()];
  const watch = engine.watch('/', { pack: [{ n: 'd/a' }], signal: controller.signal });
  await watch.next();
  const [next, select] = [watch.next(), jest.spyOn(tree, 'select')];
  await engine.patch('/', [{ n: 'd/b', v: 1 }]);
  await expect(
    engine.patch('/', [
      { ...A, t: 2 ** 30 },
      { ...A, v: 1 },
    ]),
  ).rejects.toMatchObject({ kind: 'conflict' });
  controller.abort();
  expect((await next).done).toBe(true);
  expect(select).not.toHaveBeenCalled();
});

test('a change to a Record that the watcher may not read is not announced', async () => {
  const engine = new Engine(new MemoryTree([A]), { access: (action, name) => action === 'write' || name === 'd/a' });
  const watch = engine.watch('/d');
  await watch.next();
  const next = watch.next();
  await engine.patch('/', [{ n: 'd/secret', v: 1 }]);
  await new Promise(setImmediate);
  await engine.patch('/', [{ ...A, v: 2 }]);
  expect((await next).value).toEqual([{ ...A, v: 2 }]);
});

test('the watch fails when its target goes', async () => {
  const engine = new Engine(new MemoryTree([A]));
  const watch = engine.watch('/d');
  await watch.next();
  await engine.patch('/', [{ ...A, v: null }]);
  await expect(watch.next()).rejects.toMatchObject({ kind: 'not-found' });
});

test('a change during a read is not lost', async () => {
  let v = 0;
  const tree = simpleTree({
    read() {
      const records = [{ ...A, v }];
      if (v++ === 0) tree.changed('d');
      return records;
    },
  });
  const watch = new Engine(tree).watch('/', { pack: [{ n: 'd/a' }] });
  expect([(await watch.next()).value, (await watch.next()).value]).toEqual([[A], [{ ...A, v: 1 }]]);
});

test('a Record that the host changes in place is announced', async () => {
  const held = { ...A };
  const tree = simpleTree({ read: () => [held] });
  const watch = new Engine(tree).watch('/d');
  await watch.next();
  held.v = 1;
  tree.changed('d');
  expect((await watch.next()).value).toEqual([{ ...A, v: 1 }]);
});

test.each([
  ['a Record', (records) => (records[0].v = 1), [{ ...A, v: 1 }], [{ ...A, v: 1 }]],
  ['the list', (records) => records.pop(), [{ ...A, v: null }], []],
])('a reader that changes %s it was given misses no change', async (_, change, patch, expected) => {
  const engine = new Engine(new MemoryTree([A, { n: 'd/b', v: 0 }]));
  const watch = engine.watch('/d', { pack: [{ n: A.n }], signal: AbortSignal.timeout(5000) });
  change((await watch.next()).value);
  await engine.patch('/', patch);
  expect((await watch.next()).value).toEqual(expected);
});

describe('subscriptions', () => {
  function source(keys) {
    const listeners = new Map();
    const subscribe = (key) => (listener) => (listeners.set(key, listener), { cancel: () => listeners.delete(key) });
    const read = async (watch) => keys.map((key) => (watch.dependOn(listeners, key, subscribe(key)), key)).join();
    return { listeners, read };
  }

  test('follow what the latest read depended on, and end on abort', async () => {
    const [keys, controller] = [['a', 'b'], new AbortController()];
    const { listeners, read } = source(keys);
    const results = follow(read, Object.is, controller.signal);
    await results.next();
    keys.splice(0, 1, 'c');
    listeners.get('a').changed();
    expect((await results.next()).value).toBe('c,b');
    expect([...listeners.keys()]).toEqual(['b', 'c']);
    controller.abort();
    expect(listeners.size).toBe(0);
  });

  test('all end when one fails', async () => {
    const { listeners, read } = source(['a', 'b']);
    const results = follow(read, Object.is);
    await results.next();
    listeners.get('a').failed(new Error('gone'));
    await expect(results.next()).rejects.toThrow('gone');
    expect(listeners.size).toBe(0);
  });
});
