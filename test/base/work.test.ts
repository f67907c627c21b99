import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { allInSlices, atOnce, each, inSlices, mapped, sorted, STEP_ITEMS } from '../../src/base/work.js';

const LARGE = Array.from({ length: 20 * STEP_ITEMS }, (_, index) => index);

/** Takes long enough for a slice to end at its next look at the clock. */
function slowly(index) {
  if (index % STEP_ITEMS === 0) for (const end = performance.now() + 3; performance.now() < end;);
}

test('small work has its result at once, also while large work waits', async () => {
  const large = inSlices(mapped(LARGE, (item) => (slowly(item), item + 1)));
  for (let round = 0; round < 2 * STEP_ITEMS; round++) expect(inSlices(mapped([1], (item) => item + 1))).toEqual([2]);
  expect((await large).at(-1)).toBe(LARGE.length);
});

test('the event loop turns during large work', async () => {
  let [turns, isDone] = [0, false];
  const work = inSlices(each(LARGE, slowly)).then(() => (isDone = true));
  for (; !isDone; turns++) await setImmediate();
  await work;
  expect(turns).toBeGreaterThanOrEqual(LARGE.length / STEP_ITEMS / 2 - 2);
});

test('large requests go one after another, each through all its stages, and a failure stops no other', async () => {
  const ends = [];
  const request = async (name) => {
    for (const stage of [1, 2]) {
      await inSlices(each(LARGE, (item) => (name === 'b' && item > 5 * STEP_ITEMS ? item.fail() : slowly(item))));
      ends.push(name + stage);
    }
  };
  const outcomes = await Promise.allSettled(['a', 'b', 'c'].map(request));
  expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
  expect(ends).toEqual(['a1', 'a2', 'c1', 'c2']);
});

test('calls in slices keep their order, and none starts long after one has failed', async () => {
  expect(await allInSlices(LARGE, async (item) => item)).toEqual(LARGE);
  let started = 0;
  const fail = async (item) => (started++, slowly(item), Promise.reject(new Error('refused')));
  await expect(allInSlices(LARGE, fail)).rejects.toThrow('refused');
  await inSlices(each(LARGE, slowly));
  expect(started).toBeLessThan(STEP_ITEMS);
});

test('sorting is stable, at any length', () => {
  const property = fc.property(fc.nat(5 * STEP_ITEMS), fc.integer({ min: 1, max: 9999 }), (length, range) => {
    const list = Array.from({ length }, (_, index) => [(index * 7919) % range, index]);
    const compare = ([a], [b]) => a - b;
    expect(atOnce(sorted(list, compare)).join()).toBe(list.toSorted(compare).join());
  });
  fc.assert(property, { numRuns: 30 });
});
