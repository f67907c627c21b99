import { eventually } from '../support/live.js';
import { mountTable } from '../support/trees.js';
import { at, fail, gate, journalOf, packOf, sharedStore, site } from './support.js';

const namesOf = (count) => Array.from({ length: count }, (_, index) => `one/new/x${index}`);

/** As on a CSE, a step that adds something is no overwrite. */
async function start() {
  const { as } = sharedStore();
  const parts = await site(as('first'));
  const { one, peers, store } = parts;
  const { of } = one.overwrites;
  one.overwrites.of = (step) => (step.from === null ? undefined : of(step));
  const added = () => one.select([{ path: 'one/new', depth: 0 }], {});
  async function takeOver() {
    store.state = 'away';
    await mountTable(peers, as('second'));
    await eventually(async () => expect(await added()).toEqual([]));
  }
  return { ...parts, added, takeOver };
}

afterEach(() => jest.restoreAllMocks());

describe('steps that add something', () => {
  test('are noted fifty at a time before they are sent, and an overwrite alone', async () => {
    const { engine, one, store } = await start();
    const noted = [];
    one.hooks.apply = async (_n, proceed) => (noted.push((await journalOf(store)).length - 1), proceed());
    await engine.patch('/', packOf(1, [...namesOf(60), 'one/a/x', 'one/b/x']));
    expect(noted).toEqual([...Array(50).fill(50), ...Array(10).fill(60), 61, 62]);
  });

  test('leave nothing after a refusal, and no watch for those that were never sent', async () => {
    const { engine, one, store, added } = await start();
    one.hooks.apply = at('one/new/x2', () => fail('denied'));
    await expect(engine.patch('/', packOf(1, namesOf(5)))).rejects.toMatchObject({ kind: 'denied' });
    expect([await added(), await journalOf(store)]).toEqual([[], []]);
  });

  test('are all watched once their replica is gone, and it sends no more after a pause', async () => {
    const { engine, one, store, added, takeOver } = await start();
    const { reached, open, pass } = gate();
    const sent = [];
    one.hooks.apply = (n, proceed) => (sent.push(n), n === 'one/new/x2' ? pass(proceed) : proceed());
    const patch = engine.patch('/', packOf(1, namesOf(5)));
    await reached;
    await takeOver();
    const now = performance.now.bind(performance);
    jest.spyOn(performance, 'now').mockImplementation(() => now() + 2000);
    store.state = 'up';
    open();
    await expect(patch).rejects.toMatchObject({ kind: 'unavailable' });
    expect(sent).toEqual(namesOf(3));
    await eventually(async () => expect(await added()).toEqual([]));
  });
});
