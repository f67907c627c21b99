import { Engine } from '../../../src/engine/index.js';
import { startBridge } from '../../support/bridge.js';
import { tempFile } from '../../support/cleanup.js';
import { eventually } from '../../support/live.js';
import { Peer } from '../../support/peer.js';
import { describePostgres, openPostgres, postgresUrl, relayTo } from '../../support/postgres.js';
import { filled, mountTable } from '../../support/trees.js';

const UNAVAILABLE = { kind: 'unavailable' };
const valueOf = async (store, n) => (await store.select([{ n }], {}))[0]?.v;

/** Two replicas. The way from `far` to the server can fail. */
async function replicas(records = [{ n: 'd/a', v: 0 }]) {
  const url = await postgresUrl();
  const relay = await relayTo(url);
  const [near, far] = await Promise.all([openPostgres(url), openPostgres(relay.url)]);
  return { near: await filled(near, records), far, relay };
}

/** Lets the next COMMIT reach the server, and loses its reply. */
function loseCommitReply(relay) {
  relay.onSend = (bytes) => {
    if (!bytes.includes('COMMIT')) return;
    relay.onSend = undefined;
    relay.set('down');
  };
}

describePostgres('replicas on PostgreSQL', () => {
  test('start, create the tables and load at the same moment', async () => {
    const records = [1, 2].map((v) => ({ n: 'd/a', t: 2 ** 30 + v, v }));
    const settings = { data: await postgresUrl(), load: [tempFile(records)] };
    for (const bridge of await Promise.all([1, 2, 3, 4].map(() => startBridge(settings)))) {
      expect((await bridge.get('/d')).records).toEqual(records);
    }
  });

  test('lose no update of one Record, and none fails', async () => {
    const { near, far } = await replicas();
    const increment = ([before]) => [{ before, after: { ...before, v: before.v + 1 } }];
    const count = async (store) => {
      for (let i = 0; i < 10; i++) await store.update([{ n: 'd/a' }], increment, {});
    };
    await Promise.all([near, far, near, far, near, far].map(count));
    expect(await valueOf(far, 'd/a')).toBe(60);
  });

  test('see no phantom: of two that add to an empty subtree, one does', async () => {
    const { near, far } = await replicas();
    for (let round = 0; round < 20; round++) {
      const subtree = [{ path: `r${round}`, depth: Infinity }];
      const claim = (store, v) =>
        store.update(subtree, (current) => (current.length > 0 ? [] : [{ after: { n: `r${round}/${v}/x`, v } }]), {});
      await Promise.all([near, far].map(claim));
      expect(await near.select(subtree, {})).toHaveLength(1);
    }
  });

  test.each([
    ['one payload', 1],
    ['several payloads', 100],
    ['more than are sent', 2000],
  ])("observe each other's patches, with names that fill %s", async (_size, length) => {
    const { near, far } = await replicas();
    const watch = new Engine(far).watch('/d');
    await watch.next();
    const others = Array.from({ length }, (_, v) => ({ n: `e/${'x'.repeat(500)}${v}`, v }));
    await new Engine(near).patch('/', [...others, { n: 'd/b', v: 1 }]);
    expect((await watch.next()).value).toHaveLength(2);
    await watch.return();
  });

  test.each(['down', 'silent'])('are unavailable while the server is %s, and then recover', async (state) => {
    const { near, far, relay } = await replicas();
    relay.set(state);
    const attempts = [
      far.check(),
      valueOf(far, 'd/a'),
      filled(far, [{ n: 'd/b', v: 1 }]),
      new Engine(far).watch('/d').next(),
    ];
    await Promise.all(attempts.map((attempt) => expect(attempt).rejects.toMatchObject(UNAVAILABLE)));
    await eventually(async () => expect(await near.isPresent(far.tenant)).toBe(false));

    relay.set('up');
    await eventually(() => far.check());
    expect([await near.isPresent(far.tenant), await valueOf(far, 'd/b')]).toEqual([true, undefined]);
  });

  test('catch up on what an observer missed in an outage', async () => {
    const { near, far, relay } = await replicas();
    const watch = new Engine(far).watch('/d');
    await watch.next();
    const next = watch.next();
    relay.set('down');
    await new Engine(near).patch('/', [{ n: 'd/a', v: 1 }]);
    relay.set('up');
    expect((await next).value).toEqual([{ n: 'd/a', v: 1 }]);
    await watch.return();
  });

  test('keep an observation whose read falls into an outage', async () => {
    const { near, far, relay } = await replicas();
    const watch = new Engine(far).watch('/d');
    await watch.next();
    const cut = new Promise(
      (resolve) => (relay.onSend = (bytes) => bytes.includes('find') && resolve(relay.set('down'))),
    );
    const next = watch.next();
    await new Engine(near).patch('/', [{ n: 'd/a', v: 1 }]);
    await cut;
    relay.onSend = undefined;
    await expect(far.check()).rejects.toMatchObject(UNAVAILABLE);
    relay.set('up');
    expect((await next).value).toEqual([{ n: 'd/a', v: 1 }]);
    await watch.return();
  });

  test('neither acknowledge nor repeat a commit whose reply is lost', async () => {
    const { far, relay } = await replicas([]);
    loseCommitReply(relay);
    await expect(filled(far, [{ n: 'd/a', v: 1 }])).rejects.toThrow('the store did not confirm the patch');
    relay.set('up');
    await eventually(() => far.check());
    expect(await far.select([{ n: 'd/a' }], {})).toHaveLength(1);
  });

  describe('with a patch of a peer under way', () => {
    async function midPatch() {
      const { near, far, relay } = await replicas();
      const peer = new Peer([{ n: 'peer/a/x', v: 0 }]);
      const [{ engine }, other] = [await mountTable({ peer }, far), await mountTable({ peer }, near)];
      let patch;
      const goOn = await new Promise((reached) => {
        peer.hooks.apply = (_n, proceed) => proceed().then(() => new Promise(reached));
        patch = engine.patch(
          '/',
          ['peer/a/x', 'd/a'].map((n) => ({ n, v: 1 })),
        );
      });
      peer.hooks = {};
      const values = async () => [await peer.get('peer/a/x'), await valueOf(near, 'd/a')];
      return { far, relay, patch, goOn, values, other };
    }

    test("finish a dead one's undo journal", async () => {
      const { far, patch, goOn, values } = await midPatch();
      expect(await values()).toEqual([1, 0]);
      await far.close();
      await eventually(async () => expect(await values()).toEqual([0, 0]));
      goOn();
      await expect(patch).rejects.toMatchObject(UNAVAILABLE);
    });

    test('do not let one that was given up for dead commit when it is back', async () => {
      const { far, relay, patch, goOn, values } = await midPatch();
      relay.set('down');
      await eventually(async () => expect(await values()).toEqual([0, 0]));
      relay.set('up');
      await eventually(() => far.check());
      goOn();
      await expect(patch).rejects.toThrow('another is undoing the patch');
      expect(await values()).toEqual([0, 0]);
    });

    test('undo nothing of a patch whose commit took effect unconfirmed', async () => {
      const { relay, patch, goOn, values, other } = await midPatch();
      loseCommitReply(relay);
      goOn();
      await expect(patch).rejects.toMatchObject(UNAVAILABLE);
      await eventually(async () => expect(await values()).toEqual([1, 1]));
      // This patch would first finish any entry that was left.
      await other.engine.patch('/', [{ n: 'peer/a/y', v: 1 }]);
      expect(await values()).toEqual([1, 1]);
    });
  });
});
