import { spawnSync } from 'node:child_process';
import { closeSync, existsSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { Progress } from '../../src/cli/progress.js';
import { openDurableStore } from '../../src/config/open-store.js';
import { decodePack, resolvePack } from '../../src/senml/index.js';
import { Extent } from '../../src/transactions/extent.js';
import { Journal } from '../../src/transactions/journal.js';
import { DEMO_FILES } from '../support/bridge.js';
import { closeAfterTest, tempDirectory, tempFile } from '../support/cleanup.js';
import { MAIN, runCli, serveCli } from '../support/cli.js';
import { describePostgres, postgresUrl } from '../support/postgres.js';
import { contentOf } from '../support/stored.js';
import { filled } from '../support/trees.js';

const open = async (data) => closeAfterTest(await openDurableStore(data, {}));
const exported = (data) => runCli(['export', '--data', data]);
const imported = (data, input, ...flags) => runCli(['import', '-', '--data', data, ...flags], { input });

const AWKWARD = [
  { n: 'z/big', v: 2n ** 64n - 1n, s: 2 ** 60 },
  { n: '/3/0/9', vlo: '3:0' },
  { n: 'z/text', vs: 'é\0\n"', vlo: 7 },
  { n: 'a/secondary', u: 'ms', v: 1, bver: 26 },
  { n: 'a/early', t: 5, vb: true },
  { n: 'z/own', v: 1, ext_: { list: [null, Buffer.of(1, 2)] }, 'bridge.exact': 'mine' },
  { n: 'a/twin', t: 2 ** 30, v: 1 },
  { n: 'a/twin', t: 2 ** 30, v: 1 },
  { n: 'bridge/ocf/device/di', vs: "a user's" },
  { n: '.bridge/ocf/device/di', vs: 'f81d4fae-7dec-11d0-a765-00a0c91e6bf6' },
];

const DIMMER = '[{"href":"/dimmer","rep":{"rt":["x.dimmer"],"if":["oic.if.a"],"level":1.0}}]';

function movingContract(createSource, createTarget) {
  test('every Record arrives exactly and in order, past the limit of records', async () => {
    const [source, target] = [await createSource(), await createTarget()];
    const records = [...AWKWARD, ...Array.from({ length: 450 }, (_, v) => ({ n: `d/${v % 7}/${v}`, v }))];
    await filled(await open(source), records);
    const { stdout, stderr } = await exported(source);
    expect(stderr).toBe('Exported 459 Records\n');
    const limited = tempFile({ limits: { records: 10 } });
    expect((await imported(target, stdout, '--config', limited)).stdout).toBe('Imported 459 Records of 11 resources\n');
    expect(await contentOf(target)).toEqual(records);
  });

  test("a serving bridge's store gives a valid pack, from which the indexes are rebuilt", async () => {
    const [source, target] = [await createSource(), await createTarget()];
    await serveCli(['--data', source, ...[...DEMO_FILES, tempFile(DIMMER)].flatMap((file) => ['--load', file])]);
    const { stdout, status } = await exported(source);
    expect([status, resolvePack(decodePack(Buffer.from(stdout))).length > 0]).toEqual([0, true]);
    await imported(target, stdout);
    const [before, after] = [await contentOf(source), await contentOf(target)];
    for (const kind of ['onem2m', 'ocf/resources', 'ocf/numbers']) {
      expect(before.some(({ n }) => n.startsWith(`.bridge/${kind}/`))).toBe(true);
    }
    expect(after).toHaveLength(before.length);
    expect(after).toEqual(expect.arrayContaining(before));
  });

  test('a scan is one snapshot', async () => {
    const records = Array.from({ length: 450 }, (_, v) => ({ n: `d/${v}`, v }));
    const store = await filled(await open(await createSource()), records);
    const seen = [];
    for await (const page of store.scan()) {
      seen.push(...page);
      await store.update([{ path: 'd', depth: 0 }], (current) => current.map((before) => ({ before })), {});
    }
    expect(seen).toEqual(records);
  });

  test('an unfinished undo is not passed over in silence, and a running patch is no such thing', async () => {
    const source = await createSource();
    const store = await open(source);
    await new Journal(store).open('id', new Extent([{ path: 'peer', depth: 0 }]), undefined);
    expect(await exported(source)).toMatchObject({ status: 0, stdout: '[\n]\n' });
    await store.close();
    const stderr = expect.stringContaining('leaves out 1 unfinished undo');
    expect(await exported(source)).toMatchObject({ status: 1, stdout: '[\n]\n', stderr });
  });

  test('a store that is not there is not exported as an empty one', async () => {
    const stderr = expect.stringMatching(/cannot open the store in .*: there is none/);
    expect(await exported(await createSource())).toMatchObject({ status: 1, stdout: '', stderr });
  });
}

describe('from LMDB to LMDB', () => movingContract(tempDirectory, tempDirectory));
describePostgres('from LMDB to PostgreSQL', () => movingContract(tempDirectory, postgresUrl));
describePostgres('from PostgreSQL to LMDB', () => movingContract(postgresUrl, tempDirectory));

test('an export that cannot be written fails', async () => {
  const data = tempDirectory();
  await open(data);
  const unwritable = openSync(tempFile(''), 'r');
  const result = spawnSync(process.execPath, [MAIN, 'export', '--data', data], { stdio: ['ignore', unwritable] });
  closeSync(unwritable);
  expect([result.status, String(result.stderr)]).toEqual([1, expect.stringContaining('cannot write the output')]);
});

describe('import', () => {
  test('leaves stored resources alone, and says so', async () => {
    const data = tempDirectory();
    await imported(data, '[{"n":"d/a","v":1}]');
    const { stdout } = await imported(data, '[{"n":"d/a","v":2},{"n":"e/a","v":2},{"n":"d/b","v":2}]');
    expect(stdout).toBe('Imported 1 Record of 1 resource; left 1 stored resource alone\n');
    expect((await contentOf(data)).map(({ n, v }) => `${n} ${v}`)).toEqual(['d/a 1', 'e/a 2']);
  });

  test.each([
    ['a pack that broke off', '[{"n":"d/a","v":1},', /not valid JSON/],
    ['a removal', '[{"n":"d/a","v":1},{"n":"d/b","v":null}]', /record 2, field "v": an import removes nothing/],
    ['a private name', '[{"n":".bridge/journal/entries/x","v":1}]', /must start with a letter or a digit/],
    ['another name in the extension', '[{"n":"d/a","v":1,"bridge.exact":"oWFuYXg"}]', /not as export wrote it/],
  ])('refuses %s before it opens the store', async (_what, input, message) => {
    const data = join(tempDirectory(), 'new');
    expect(await imported(data, input)).toMatchObject({ status: 1, stderr: expect.stringMatching(message) });
    expect(existsSync(data)).toBe(false);
  });

  test('adds nothing if the store cannot hold one Record', async () => {
    const data = tempDirectory();
    const pack = ['d/a', 'x'.repeat(2000)].map((n) => ({ n, v: 1 }));
    expect([(await imported(data, JSON.stringify(pack))).status, await contentOf(data)]).toEqual([1, []]);
  });

  test('into memory is wrong usage', async () => {
    expect((await imported(':memory:', '[]')).status).toBe(2);
  });
});

test.each([
  [true, ['\r\x1b[K1', '\r\x1b[K2', '\r\x1b[K']],
  [false, []],
])('progress rewrites one line, if there is a terminal: %s', (isTTY, expected) => {
  const written = [];
  const progress = new Progress({ isTTY, write: (text) => written.push(text) });
  for (const text of ['1', '1', '2']) progress.show(text);
  progress.clear();
  expect(written).toEqual(expected);
});
