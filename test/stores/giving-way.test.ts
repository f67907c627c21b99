import assert from 'node:assert';
import { setImmediate } from 'node:timers/promises';
import { Engine } from '../../src/engine/index.js';
import { MemoryStore } from '../../src/stores/store.js';
import { LocalTree } from '../../src/trees/local/local-tree.js';
import { describePostgres, openPostgres } from '../support/postgres.js';
import { filled, openLmdb } from '../support/trees.js';

const LENGTH = 20_000;
const history = (v) => Array.from({ length: LENGTH }, (_, i) => ({ n: 'd/h/x', t: 1_700_000_000 + i, v }));
const ENDS = [history(0).at(0), history(0).at(-1)].map(({ n, t }) => ({ n, t }));

/** The results of an operation that is repeated for as long as another runs. */
async function during(large, small) {
  let isOver = false;
  const results = [];
  const repeat = async () => {
    while (!isOver) results.push(await setImmediate().then(small));
  };
  await Promise.all([large.finally(() => (isOver = true)), repeat()]);
  return results;
}

function givesWay(openStore, isDurable = true) {
  async function start() {
    const engine = new Engine(new LocalTree(await filled(await openStore(), history(0))));
    return { engine, readEnds: async () => (await engine.fetch('/', ENDS)).map(({ v }) => v).join() };
  }

  test('small reads are answered during a large patch, and see all of it or none', async () => {
    const { engine, readEnds } = await start();
    const seen = await during(engine.patch('/', history(1)), readEnds);
    expect(seen.length).toBeGreaterThan(10);
    expect([...seen, await readEnds()].join(' ')).toMatch(/^(0,0 )+(1,1 ?)+$/);
  });

  // Memory holds whatever it is given.
  if (isDurable)
    test('nothing shows of a large patch that fails at its last Record', async () => {
      const { readEnds, engine } = await start();
      const last = { n: 'd/unstorable', v: 1, more: { toJSON: () => assert.fail('cannot be written') } };
      const seen = await during(
        expect(engine.patch('/', [...history(1), last])).rejects.toThrow('cannot be written'),
        readEnds,
      );
      expect(new Set([...seen, await readEnds()])).toEqual(new Set(['0,0']));
    });

  test('a small patch of a Record comes wholly before a large one or after it', async () => {
    const { engine, readEnds } = await start();
    const ends = ENDS.map((end) => ({ ...end, v: 2 }));
    const seen = await during(engine.patch('/', history(1)), () => engine.patch('/', ends).then(readEnds));
    expect([...seen, await readEnds()].filter((values) => !['1,1', '2,2'].includes(values))).toEqual([]);
    expect(await engine.read('/d/h')).toHaveLength(LENGTH);
  });

  test('a large read is of one moment, while small patches go on', async () => {
    const { engine } = await start();
    let v = 0;
    const patchEnds = () => (
      v++,
      engine.patch(
        '/',
        ENDS.map((end) => ({ ...end, v })),
      )
    );
    const reads = Promise.all([1, 2, 3].map(() => engine.read('/d/h')));
    expect((await during(reads, patchEnds)).length).toBeGreaterThan(0);
    for (const records of await reads) expect([records.length, records[0].v]).toEqual([LENGTH, records.at(-1).v]);
  });

  test('the caller may empty its list once it has handed it over', async () => {
    const { engine, readEnds } = await start();
    const pack = history(1);
    const patched = engine.patch('/', pack);
    pack.length = 0;
    await patched;
    expect(await readEnds()).toBe('1,1');
  });
}

describe('in memory', () => {
  givesWay(() => new MemoryStore(), false);

  test('the resources of a large update appear together, and others can be read meanwhile', async () => {
    const store = await filled(new MemoryStore(), [{ n: 'd/other/x', v: 0 }]);
    const changes = Array.from({ length: 5 * LENGTH }, (_, v) => ({ after: { n: `d/many/${v}/x`, v } }));
    const [reads, last] = [[], `d/many/${changes.length - 1}`];
    const seen = await during(
      store.update([], () => changes),
      async () => {
        reads.push(store.select([{ n: 'd/many/0/x' }, { n: `${last}/x` }], {}).then(({ length }) => length !== 1));
        const ends = await Promise.all([0, changes.length - 1].map((v) => store.has(`d/many/${v}`)));
        return [...ends, (await store.select([{ path: 'd/other', depth: 1 }], {})).length].join();
      },
    );
    expect(seen.join(' ')).toMatch(/^(false,false,1 ?){3,}(true,true,1)?$/);
    expect(await Promise.all(reads)).not.toContain(false);
  });
});
describe('on LMDB', () => givesWay(openLmdb));
describePostgres('on PostgreSQL', () => givesWay(openPostgres));
