import fc from 'fast-check';
import { Engine } from '../../src/engine/index.js';
import { arrayTree, STORING_TREES } from '../support/trees.js';

// RFC 8790 in the plainest way, over an array.
const matches = (query, record) =>
  ['n', 't', 'u'].every((field) => query[field] === undefined || query[field] === record[field]);
const modelFetch = (target, pack) => target.filter((record) => pack.some((query) => matches(query, record)));

function modelPatch(target, pack) {
  const result = [...target];
  for (const record of pack) {
    const found = result.filter((each) => matches(record, each));
    if (found.length > 1) return 'conflict';
    result.splice(found[0] ? result.indexOf(found[0]) : result.length, 1, ...(record.v === null ? [] : [record]));
  }
  return result;
}

const selector = {
  n: fc.constantFrom('a', 'd/a', 'd/b', 'd/a/a', 'e/a'),
  t: fc.integer({ min: 0, max: 3 }).map((step) => 2 ** 30 + step / 4),
  u: fc.constantFrom('V', 'A'),
};
const recordOf = (fields, ...required) =>
  fc.record({ ...selector, ...fields }, { requiredKeys: ['n', ...required], noNullPrototype: true });
const targetPack = fc.array(recordOf({ v: fc.nat(99), ext: fc.boolean() }, 'v'), { maxLength: 60, size: 'medium' });
const fetchPack = fc.array(recordOf({}), { minLength: 1, maxLength: 5 });
const patchPack = fc.array(recordOf({ v: fc.option(fc.nat(99), { freq: 3 }), ext: fc.boolean() }, 'v'), {
  minLength: 1,
  maxLength: 5,
});

const outcomeOf = (patch) =>
  patch.then(
    () => 'applied',
    (error) => error.kind,
  );
const permutations = (items) =>
  items.length < 2
    ? [items]
    : items.flatMap((item, i) => permutations(items.toSpliced(i, 1)).map((rest) => [item, ...rest]));

function runModel(target, packs, order) {
  const outcomes = [];
  let state = target;
  for (const index of order) {
    const result = modelPatch(state, packs[index]);
    outcomes[index] = result === 'conflict' ? result : 'applied';
    if (result !== 'conflict') state = result;
  }
  return { outcomes, state };
}

function concurrentPatchesAreSerial(create, settings) {
  const property = fc.asyncProperty(
    targetPack,
    fc.array(patchPack, { minLength: 2, maxLength: 4 }),
    async (target, packs) => {
      const engine = new Engine(await create(target));
      const outcomes = await Promise.all(packs.map((pack) => outcomeOf(engine.patch('/', pack))));
      const serial = permutations([...packs.keys()]).map((order) => runModel(target, packs, order));
      expect(serial).toContainEqual({ outcomes, state: await engine.read('/', Infinity) });
    },
  );
  return fc.assert(property, settings);
}

describe.each(Object.entries(STORING_TREES))('over %s, against a naive model', (name, create) => {
  const settings = { seed: 8790, numRuns: ['LMDB', 'PostgreSQL'].includes(name) ? 40 : 200 };

  test('a sequence of patches and fetches gives the same results', async () => {
    const steps = fc.array(fc.tuple(patchPack, fetchPack), { minLength: 1, maxLength: 8 });
    const property = fc.asyncProperty(targetPack, steps, async (target, sequence) => {
      const engine = new Engine(await create(target));
      let state = target;
      for (const [patch, fetch] of sequence) {
        const expected = runModel(state, [patch], [0]);
        state = expected.state;
        expect([await outcomeOf(engine.patch('/', patch))]).toEqual(expected.outcomes);
        expect(await engine.fetch('/', fetch)).toEqual(modelFetch(state, fetch));
      }
      expect(await engine.read('/', Infinity)).toEqual(state);
    });
    await fc.assert(property, settings);
  });

  test('concurrent patches equal some serial order', () => concurrentPatchesAreSerial(create, settings));
});

test('concurrent patches over a simpleTree equal some serial order', () =>
  concurrentPatchesAreSerial(arrayTree, { seed: 8790, numRuns: 100 }));
