import { BridgeError } from '../../src/engine/index.js';
import { MemoryStore } from '../../src/stores/store.js';
import { Peer } from '../support/peer.js';
import { mountTable } from '../support/trees.js';

const failing = (kind) =>
  Object.assign(new Peer(), { select: () => Promise.reject(new BridgeError(kind, `it is ${kind}`)) });

async function mount(hall) {
  const store = new MemoryStore([
    { n: 'd/a', v: 1 },
    { n: 'hall/hidden', v: 2 },
    { n: 'hallway/a', v: 3 },
  ]);
  return (await mountTable({ hall }, store)).engine;
}

test('a mount takes its name by whole segments, and hides what is stored there', async () => {
  const engine = await mount(
    new Peer([
      { n: 'hall/a', v: 4 },
      { n: 'hall/light/a', v: 5 },
    ]),
  );
  expect((await engine.read('/', 1)).map(({ v }) => v)).toEqual([1, 3, 4]);
  expect(await engine.fetch('/', [{ n: 'hall/hidden' }, { n: 'hall/light/a' }])).toEqual([{ n: 'hall/light/a', v: 5 }]);
});

test('a tree that denies gives no Records, unless all do', async () => {
  const engine = await mount(failing('denied'));
  expect(await engine.fetch('/', [{ n: 'hall/a' }, { n: 'd/a' }])).toEqual([{ n: 'd/a', v: 1 }]);
  await expect(engine.fetch('/', [{ n: 'hall/a' }])).rejects.toMatchObject({ kind: 'denied' });
});

test('a tree that fails is an error, never a shorter pack', async () => {
  const engine = await mount(failing('upstream'));
  await expect(engine.fetch('/', [{ n: 'd/a' }, { n: 'hall/a' }])).rejects.toMatchObject({ kind: 'upstream' });
});
