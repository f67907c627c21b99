import { BridgeError, Engine, MemoryTree, simpleTree } from '../../src/engine/index.js';
import { MountTable } from '../../src/trees/mount-table.js';

const failing = (kind) => simpleTree({ read: () => Promise.reject(new BridgeError(kind, `it is ${kind}`)) });

function mount(hall) {
  const local = new MemoryTree([
    { n: 'd/a', v: 1 },
    { n: 'hall/hidden', v: 2 },
    { n: 'hallway/a', v: 3 },
  ]);
  return new Engine(new MountTable(local, new Map([['hall', hall]])));
}

test('a mount takes its name by whole segments, and hides what is stored there', async () => {
  const engine = mount(
    new MemoryTree([
      { n: 'hall/a', v: 4 },
      { n: 'hall/light/a', v: 5 },
    ]),
  );
  expect((await engine.read('/', 1)).map(({ v }) => v)).toEqual([1, 3, 4]);
  expect(await engine.fetch('/', [{ n: 'hall/hidden' }, { n: 'hall/light/a' }])).toEqual([{ n: 'hall/light/a', v: 5 }]);
});

test('a tree that denies gives no Records, unless all do', async () => {
  const engine = mount(failing('denied'));
  expect(await engine.fetch('/', [{ n: 'hall/a' }, { n: 'd/a' }])).toEqual([{ n: 'd/a', v: 1 }]);
  await expect(engine.fetch('/', [{ n: 'hall/a' }])).rejects.toMatchObject({ kind: 'denied' });
});

test('a tree that fails is an error, never a shorter pack', async () => {
  await expect(mount(failing('upstream')).fetch('/', [{ n: 'd/a' }, { n: 'hall/a' }])).rejects.toMatchObject({
    kind: 'upstream',
  });
});
