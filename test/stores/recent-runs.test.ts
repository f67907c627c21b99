import { BridgeError } from '../../src/base/error.js';
import { Unanswered } from '../../src/base/upstream.js';
import { RecentRuns } from '../../src/stores/recent-runs.js';
import { MemoryStore } from '../../src/stores/store.js';
import { closeAfterTest, tempDirectory } from '../support/cleanup.js';
import { openPostgres, POSTGRES_URL } from '../support/postgres.js';
import { openLmdb } from '../support/trees.js';

const STORES = [
  ['memory', () => new MemoryStore()],
  ['LMDB', () => openLmdb()],
  ...(POSTGRES_URL ? [['PostgreSQL', () => openPostgres()]] : []),
];

function runsIn(store) {
  const runs = closeAfterTest(new RecentRuns(store, { onError: (error) => expect(error).toBeUndefined() }));
  let count = 0;
  const once = (key, content, task = async () => ({ count: ++count })) =>
    runs.once({ key, requestId: content.split(':')[0], content: Buffer.from(content) }, task, (result) => result);
  return Object.assign(once, { close: () => runs.close() });
}

afterEach(() => jest.useRealTimers());

describe.each(STORES)('in %s', (_name, open) => {
  test('only a repeat of the latest content under a key is not run, even while that is under way', async () => {
    const once = runsIn(await open());
    expect(await Promise.all([once('k', 'on'), once('k', 'on')])).toEqual([{ count: 1 }, { count: 1 }]);
    expect([await once('k', 'off'), await once('k', 'on'), await once('other', 'on')]).toEqual(
      [2, 3, 4].map((count) => ({ count })),
    );
  });

  test('once an identifier has been given to different requests, each with it is run', async () => {
    const once = runsIn(await open());
    const counts = [];
    for (const content of ['1:on', '1:off', '1:off', '1:off', '2:off', '2:off'])
      counts.push((await once('k', content)).count);
    expect(counts).toEqual([1, 2, 3, 4, 5, 5]);
  });

  test('a refusal is forgotten, but a run that got no answer is not repeated', async () => {
    const once = runsIn(await open());
    await expect(once('k', 'a', () => Promise.reject(new BridgeError('denied', 'no')))).rejects.toThrow('no');
    await expect(once('k', 'a', () => Promise.reject(new Unanswered('silence')))).rejects.toThrow('silence');
    await expect(once('k', 'a')).rejects.toThrow('may or may not have been performed');
  });

  test('a run is remembered for over a minute, and is then removed', async () => {
    const store = await open();
    jest.useFakeTimers({
      now: 60_000_000 + 30_000,
      doNotFake: ['setTimeout', 'clearTimeout', 'setImmediate', 'nextTick', 'queueMicrotask', 'performance'],
    });
    const once = runsIn(store);
    await once('k', 'a');
    jest.setSystemTime(Date.now() + 61_000);
    expect(await once('k', 'a')).toEqual({ count: 1 });
    expect(await store.children('.bridge/runs', 10, {})).toEqual(['1000']);
    jest.advanceTimersByTime(60_000);
    await once.close();
    expect(await store.children('.bridge/runs', 10, {})).toEqual([]);
  });
});

test('after a restart, an ended run gives its result, and one that was cut short is in doubt', async () => {
  const directory = tempDirectory();
  const store = await openLmdb(directory);
  const before = runsIn(store);
  await before('ended', 'a');
  await new Promise((begun) => before('cut', 'a', () => (begun(), new Promise(() => undefined))));
  await store.close();

  const after = runsIn(await openLmdb(directory));
  expect(await after('ended', 'a', () => Promise.reject(new Error('run again')))).toEqual({ count: 1 });
  await expect(after('cut', 'a')).rejects.toThrow('may or may not have been performed');
});
