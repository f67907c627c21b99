import { startBridge } from '../support/bridge.js';
import { buildSite } from '../support/cse-site.js';
import { eventually } from '../support/live.js';
import { application } from '../support/onem2m.js';
import { describePostgres, postgresUrl, relayTo } from '../support/postgres.js';
import { acme, refusal, startCse } from '../support/stand-in-cse/index.js';
import { mountTable } from '../support/trees.js';
import { at, fail, journalOf, NAMES, packOf, sharedStore, site } from './support.js';

const REFUSED = { kind: 'unavailable', message: expect.stringContaining('not undone yet') };

/** A site whose store goes into `state` once the peers have taken the step for `name`. */
async function failingAfter(name, state) {
  const { shared, as } = sharedStore();
  const parts = await site(as('first'));
  parts.one.hooks.apply = parts.two.hooks.apply = at(name, (proceed) =>
    proceed().then(() => (parts.store.state = state)),
  );
  const recover = async () => {
    parts.store.state = 'up';
    await eventually(async () => expect(await journalOf(shared)).toEqual([]));
  };
  return { ...parts, as, recover, values: () => parts.values(shared) };
}

describe.each(['away', 'full'])('a patch whose store is %s', (state) => {
  test.each(NAMES.slice(0, 3))('after the step for %s is undone from memory', async (name) => {
    const { engine, values, recover } = await failingAfter(name, state);
    await expect(engine.patch('/', packOf(1))).rejects.toMatchObject({ kind: 'unavailable' });
    expect([await values(), await engine.read('/one/a')]).toEqual([[0, 0, 0, 0], packOf(0, ['one/a/x'])]);
    await recover();
  });

  test('cannot be read until its undo gets through', async () => {
    const { engine, one, values, recover } = await failingAfter('two/a/x', state);
    one.hooks.undo = at('one/b/x', () => fail('upstream'));
    await expect(engine.patch('/', packOf(1))).rejects.toThrow('"one/b/x" may be left changed');
    await expect(engine.read('/one/b')).rejects.toMatchObject(REFUSED);
    expect(await engine.read('/one/a')).toEqual(packOf(0, ['one/a/x']));
    one.hooks.undo = undefined;
    expect(await eventually(() => engine.read('/one/b'))).toEqual(packOf(0, ['one/b/x']));
    await recover();
    expect(await values()).toEqual([0, 0, 0, 0]);
  });

  test('is not undone a second time when the store is back', async () => {
    const { engine, one, values, recover } = await failingAfter('one/b/x', state);
    await expect(engine.patch('/', packOf(1))).rejects.toMatchObject({ kind: 'unavailable' });
    await one.set('one/a/x', 1);
    await recover();
    expect(await values()).toEqual([1, 0, 0, 0]);
  });
});

test('a patch whose commit is not confirmed is not undone, and cannot be read until the store tells', async () => {
  const { engine, values, recover } = await failingAfter('two/a/x', 'silent');
  await expect(engine.patch('/', packOf(1))).rejects.toMatchObject({ kind: 'unavailable' });
  await expect(engine.read('/one/a')).rejects.toMatchObject(REFUSED);
  await recover();
  expect([await eventually(() => engine.read('/one/a')), await values()]).toEqual([
    packOf(1, ['one/a/x']),
    [1, 1, 1, 1],
  ]);
});

test('a replica that is cut off does not leave its undo over what another has since acknowledged', async () => {
  const { engine, one, peers, as, values } = await failingAfter('one/b/x', 'away');
  const second = await mountTable(peers, as('second'));
  let [isStuck, restored] = [true, 0];
  // The first replica has the context of its patch, and the second only what the journal holds.
  one.hooks.undo = async (_n, proceed, { requestId }) => {
    if (requestId === undefined) return proceed();
    if (isStuck) return fail('denied');
    const isShown = await proceed();
    restored += Number(isShown);
    return isShown;
  };
  await expect(engine.patch('/', packOf(1), { requestId: 'first' })).rejects.toMatchObject({ kind: 'unavailable' });
  await second.engine.patch('/', packOf(1));
  isStuck = false;
  await eventually(async () => expect([restored, await values()]).toEqual([2, [1, 1, 1, 1]]));
});

describe('an undo that is stuck and is held in memory', () => {
  /** An UPDATE that is passed through, with the very value of the failed patch. It is repeated until it is acknowledged. */
  const update = ({ passed }, peer) =>
    eventually(() =>
      passed.update({
        mount: 'one',
        path: async () => 'one/b',
        values: () => ({ v: 1 }),
        send: () => peer.set('one/b/x', 1),
        isSuccess: () => true,
      }),
    );
  const isOver = (coordinator) => eventually(async () => expect(await coordinator.unfinished()).toEqual([]));

  test('leaves what its own replica acknowledges when the store is back', async () => {
    const { engine, coordinator, one, two, store } = await site(sharedStore().as('first'));
    two.hooks.apply = () => fail('denied');
    one.hooks.undo = at('one/b/x', () => fail('denied'));
    await expect(engine.patch('/', packOf(1))).rejects.toThrow('"one/b/x" may be left changed');
    one.hooks.undo = () => ((store.state = 'full'), fail('denied'));
    await eventually(() => expect(engine.read('/one/b')).rejects.toMatchObject(REFUSED));
    one.hooks.undo = () => fail('denied');
    store.state = 'up';
    await update(coordinator, one);
    one.hooks.undo = undefined;
    await isOver(coordinator);
    expect(await one.get('one/b/x')).toBe(1);
  });

  test.each(['before', 'after'])(
    'leaves what a replica that has died acknowledged, if it gets through %s the store is back',
    async (when) => {
      const { engine, coordinator, one, peers, as, store } = await failingAfter('one/b/x', 'away');
      const secondStore = as('second');
      const second = await mountTable(peers, secondStore);
      one.hooks.undo = at('one/b/x', () => fail('denied'));
      await expect(engine.patch('/', packOf(1))).rejects.toMatchObject({ kind: 'unavailable' });
      await update(second.coordinator, one);
      await second.coordinator.close();
      secondStore.state = 'away';
      one.hooks.undo = undefined;
      if (when === 'before') await eventually(async () => expect(await one.get('one/b/x')).toBe(0));
      store.state = 'up';
      await isOver(coordinator);
      await eventually(async () => expect(await one.get('one/b/x')).toBe(1));
    },
  );
});

describePostgres('PostgreSQL, lost during a patch of a CSE', () => {
  test('leaves no half of it to be read, by a partial retrieve or passed through', async () => {
    const [cse, relay] = [await startCse(), await relayTo(await postgresUrl())];
    const { ae, originator } = await buildSite(cse.url, acme.admin);
    const bridge = await startBridge({ cse: cse.url, originator, data: relay.url });
    const client = application(bridge.urls.http, originator);
    const pack = ['temp', 'humidity'].map((name) => ({ n: `${ae.slice(1)}/${name}/mni`, v: 77 }));
    const reads = () => Promise.all([`${ae}/temp?atrl=mni`, `${ae}/temp`].map((target) => client.retrieve(target)));
    let [writes, isRefusing] = [0, true];
    cse.hook(({ method }, proceed) => {
      if (method !== 'PUT') return proceed();
      if (writes++ > 0) return isRefusing ? refusal(5000, 'busy') : proceed();
      relay.set('down');
      return proceed();
    });

    expect((await bridge.patch('/', pack)).status).toBe(503);
    expect((await reads()).map(({ status }) => status)).toEqual([503, 503]);
    isRefusing = false;
    await eventually(async () => expect((await reads()).map(({ json }) => json['m2m:cnt'].mni)).toEqual([10, 10]));
    relay.set('up');
    await eventually(async () => expect((await bridge.patch('/', pack)).status).toBe(204));
  });
});
