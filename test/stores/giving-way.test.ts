import assert from 'node:assert';
import { setImmediate } from 'node:timers/promises';
import { Engine } from '../../src/engine/index.js';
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

function givesWay(openStore) {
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

  test('nothing shows of a large patch that fails at its last Record', async () => {
    const { readEnds, engine } = await start();
    const last = { n: 'd/unstorable', v: 1, more: { toJSON: () => assert.fail('cannot be written') } };
    const seen = await during(
      expect(engine.patch('/', [...history(1), last])).rejects.toThrow('cannot be written'),
      readEnds,
    );
    expect(new Set([...seen, await readEnds()])).toEqual(new Set(['0,0']));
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

describe('on LMDB', () => givesWay(openLmdb));
describePostgres('on PostgreSQL', () => givesWay(openPostgres));
