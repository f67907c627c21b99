import { memoized } from '../../src/base/memo.js';

function counted() {
  const compute = jest.fn((text) => [text]);
  return { compute, listOf: memoized(compute) };
}

test('a text that comes again gets the same result, which is computed once', () => {
  const { compute, listOf } = counted();
  expect([listOf('a'), listOf('b')]).toEqual([['a'], ['b']]);
  expect(listOf('a')).toBe(listOf('a'));
  expect(compute).toHaveBeenCalledTimes(2);
});

test('neither long texts nor many short ones stay in memory', () => {
  const { listOf } = counted();
  const long = 'x'.repeat(10_000);
  expect(listOf(long)).not.toBe(listOf(long));
  const first = listOf('first');
  for (let count = 0; count < 1000; count++) listOf(String(count));
  expect(listOf('first')).toEqual(first);
  expect(listOf('first')).not.toBe(first);
});
