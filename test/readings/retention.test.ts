import { createBridge } from '../../src/index.js';
import { startBridge } from '../support/bridge.js';
import { tempDirectory } from '../support/cleanup.js';
import { eventually } from '../support/live.js';
import { describePostgres, postgresUrl } from '../support/postgres.js';
import { post, series } from './support.js';

const retention = { '/d': { maxAgeSeconds: 3600 }, '/d/few': { maxCount: 2 } };

async function keepsWhatTheRulesSay(writer, reader = writer) {
  await writer.patch('/d', [{ n: 'd/name', vs: 'untimed' }]);
  await post(
    writer,
    '/',
    ['d/a', 'd/few/a', 'd2/a'].flatMap((n) => series(n, 5, -4500, 1000)),
  );
  await eventually(async () => {
    const { records } = await reader.get('/?lvl=2');
    const kept = (name) => records.filter(({ n }) => n === name).map(({ v, vs }) => v ?? vs);
    expect(['d/a', 'd/few/a', 'd2/a', 'd/name'].map(kept)).toEqual([
      [1, 2, 3, 4],
      [3, 4],
      [0, 1, 2, 3, 4],
      ['untimed'],
    ]);
  }, 70_000);
}

test.each([
  ['memory', () => ':memory:'],
  ['LMDB', tempDirectory],
])(
  'in %s, each history is cut to its age and its count',
  async (_, data) => keepsWhatTheRulesSay(await startBridge({ retention, data: data() })),
  80_000,
);

describePostgres('on replicas', () => {
  test('each sweeps, and neither stands in the way of the other', async () => {
    const options = { retention, data: await postgresUrl() };
    await keepsWhatTheRulesSay(await startBridge(options), await startBridge(options));
  }, 80_000);
});

test.each([
  [{ '/cse-in/a': { maxCount: 1 } }, 'is not in the local store'],
  [{ '/a b': { maxCount: 1 } }, 'is no path'],
  [{ '/': { maxCount: 1 }, '/a': { maxCount: 2 } }, '"/a" cannot keep more than "/"'],
  [{ '/a': { maxAge: 1 } }, 'maxAge'],
])('%j is refused at the start', (rules, reason) =>
  expect(createBridge({ cse: 'http://127.0.0.1:1/cse-in', retention: rules })).rejects.toThrow(reason),
);
